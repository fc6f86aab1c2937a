import { resolveConfig } from '@shingle/overlay'
import { VirtualClock, VirtualNetwork, uniformLatency } from '@shingle/sim'
import { expect } from 'chai'
import { SystemClock } from '../../packages/dht/src/system.ts'
import { StreamTransport } from '../../packages/dht/src/transport.ts'
import { Nodes, UNTHROTTLED, eventually, idOf } from '../support/nodes.ts'
import { frameOf } from '../support/raw-peer.ts'

const config = resolveConfig()

/** One end, and all that its listener has been told. */
function endOf (id, transport, kill) {
  const end = { id, transport, kill, frames: [] as any[], closed: [] as string[] }
  transport.listen({ received: (from, frame) => end.frames.push({ from, ...frame }), closed: peer => end.closed.push(peer) })
  return end
}

function realWorld () {
  const nodes = new Nodes()
  const clock = new SystemClock()
  return {
    async add ({ reachable = true } = {}) {
      const node = await nodes.start({}, {
        ...UNTHROTTLED,
        ...reachable ? {} : { addresses: { listen: [], announce: ['/ip4/127.0.0.1/tcp/1'] } },
        services: { dht: components => new StreamTransport(components, config, clock, components.logger.forComponent('contract')) }
      })
      return endOf(idOf(node), node.services.dht, async () => {
        for (const connection of node.getConnections()) connection.abort(new Error('killed'))
        await node.stop()
      })
    },
    settle: promise => promise,
    until: eventually,
    async stop () {
      await nodes.stop()
      clock.stop()
    }
  }
}

function simulatedWorld () {
  const clock = new VirtualClock()
  const network = new VirtualNetwork(clock, uniformLatency(20), config.limits.frameBytes)
  return {
    async add ({ reachable = true } = {}) {
      const host = Object.assign(network.addHost(`host ${network.hosts.size}`, 0), { reachable })
      return endOf(host.id, host, async () => host.shutDown('refusing'))
    },
    settle: promise => clock.settle(promise),
    async until (condition) {
      await clock.run(60_000, condition)
      expect(condition(), String(condition)).to.equal(true)
    },
    async stop () {}
  }
}

for (const [name, create] of Object.entries({ 'libp2p streams': realWorld, 'the simulator': simulatedWorld })) {
  describe(`the transport port, on ${name}`, () => {
    let world, a, b

    const connect = (from, to) => world.settle(from.transport.connect(to.id, to.transport.addresses()))
    const numbers = (end, bulk = false) => end.frames.filter(frame => frame.bulk === bulk).map(({ request }) => request)

    async function deliver (from, to, request) {
      from.transport.send(to.id, frameOf({ request }))
      await world.until(() => numbers(to).includes(request))
    }

    /** The called end need not know of a link until its first frame. */
    async function link (from, to, request = 1) {
      expect(await connect(from, to)).to.equal(true)
      await deliver(from, to, request)
    }

    beforeEach(async () => {
      world = create()
      ;[a, b] = [await world.add(), await world.add()]
    })

    afterEach(async () => await world.stop())

    it('carries frames whole, both ways, and says whom they are from', async () => {
      const frame = frameOf({ request: 7, size: 1000, density: 900, layout: 5, needed: true, body: { refusal: { code: 'busy', detail: 'ünïcode', elsewhere: [] } } })
      await connect(a, b)
      a.transport.send(b.id, frame)
      await world.until(() => b.frames.length > 0)
      await deliver(b, a, 8)

      expect(b.frames).to.deep.equal([{ from: a.id, ...frame }])
      expect(a.frames.map(({ from }) => from)).to.deep.equal([b.id])
    })

    it('keeps the order of frames that agree in bulk, from the first on', async () => {
      await connect(a, b)
      const sent = Array.from({ length: 200 }, (_, i) => i + 1)
      for (const request of sent) {
        for (const bulk of [false, true]) a.transport.send(b.id, frameOf({ request, bulk }))
      }

      await world.until(() => b.frames.length === 400)
      expect([numbers(b), numbers(b, true)]).to.deep.equal([sent, sent])
    })

    it('carries frames near the size limit', async () => {
      await link(a, b)
      const addresses = [new Uint8Array(config.limits.frameBytes - 100).map((_, i) => i % 251)]
      for (const bulk of [false, true, true]) a.transport.send(b.id, frameOf({ request: 2, bulk, body: { dialBack: { addresses, listening: [] } } }))

      await world.until(() => b.frames.length === 4)
      expect(b.frames.slice(1).map(({ body }) => Buffer.compare(body.dialBack.addresses[0], addresses[0]))).to.deep.equal([0, 0, 0])
    })

    it('drops a frame for a peer that it has no link to', async () => {
      a.transport.send(b.id, frameOf({ request: 1 }))
      await link(a, b, 2)
      expect(numbers(b)).to.deep.equal([2])
    })

    it('finds a link open from either end, with no addresses', async () => {
      await link(a, b)
      expect(await world.settle(Promise.all([a.transport.connect(b.id, []), b.transport.connect(a.id, [])]))).to.deep.equal([true, true])
    })

    it('links two peers that connect to each other at once', async () => {
      const connecting = [[a, b], [b, a]].map(([from, to]) => from.transport.connect(to.id, to.transport.addresses()))
      expect(await world.settle(Promise.all(connecting))).to.deep.equal([true, true])
      await deliver(a, b, 1)
      await deliver(b, a, 2)
      expect([numbers(b), numbers(a), a.closed, b.closed]).to.deep.equal([[1], [2], [], []])
    })

    it('resolves false for a peer that is gone or cannot be dialled', async () => {
      const hidden = await world.add({ reachable: false })
      const addresses = b.transport.addresses()
      await b.kill()

      expect(await world.settle(a.transport.connect(b.id, addresses))).to.equal(false)
      expect(await connect(a, hidden)).to.equal(false)
    })

    it('delivers what was sent before a close, tells only the other end, and can link again', async () => {
      await link(a, b)
      for (const request of [2, 3]) a.transport.send(b.id, frameOf({ request }))
      a.transport.close(b.id)
      a.transport.send(b.id, frameOf({ request: 4 }))
      await world.until(() => b.closed.length > 0)

      await link(b, a, 5)
      await deliver(a, b, 6)
      expect([numbers(b), a.closed, b.closed]).to.deep.equal([[1, 2, 3, 6], [], [a.id]])
    })

    it('tells of a peer that dies once, and leaves the other links alone', async () => {
      const c = await world.add()
      await link(a, b)
      await link(a, c)
      await b.kill()
      await world.until(() => a.closed.length > 0)

      await deliver(c, a, 2)
      expect(a.closed).to.deep.equal([b.id])
    })

    it('dials back a peer that listens and not one behind NAT, and keeps both links', async () => {
      const hidden = await world.add({ reachable: false })
      for (const [caller, reached, request] of [[b, true, 1], [hidden, false, 2]]) {
        await link(caller, a, request)
        expect(await world.settle(a.transport.dialBack(caller.id, caller.transport.addresses(), [])) !== undefined).to.equal(reached)
        await deliver(a, caller, 3)
      }
      expect([a.closed, b.closed, hidden.closed]).to.deep.equal([[], [], []])
    })

    it('gives a local link no subnet, and ignores calls about a peer that it does not know', async () => {
      await link(a, b)
      for (const method of ['keep', 'close']) a.transport[method]('nobody', true)
      expect([a.transport.subnetOf(b.id), a.transport.subnetOf('nobody')]).to.deep.equal([undefined, undefined])
    })
  })
}
