import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { Daemons, NODE } from '../support/daemons.ts'
import { Internet, canMakeInternet } from '../support/internet.ts'
import { NodeProcesses } from '../support/node-processes.ts'
import { eventually, failureOf } from '../support/nodes.ts'
import { ROOT } from '../support/shell.ts'

const program = join(ROOT, 'test/support/topic-peer.ts')
const newKey = () => `/key/swarm/psk/1.0.0/\n/base16/\n${randomBytes(32).toString('hex')}\n`

describe('applications behind NAT', () => {
  const [internet, processes, daemons] = [new Internet(), new NodeProcesses(), new Daemons()]
  before(function () { if (!canMakeInternet) this.skip() })
  afterEach(async () => {
    await Promise.all([processes.stop(), daemons.stop()])
    internet.stop()
  })

  const home = async (kind = {}) => await (await internet.homeRouter(kind)).addHost()

  async function startRelay (...args) {
    const host = await internet.publicHost()
    const listen = [`/ip4/${host.ip4}/tcp/4080`, `/ip4/${host.ip4}/tcp/4081/ws`]
    const daemon = await daemons.start({ through: host.through, listen, args: ['--relay-server', ...args] })
    return { daemon, bootstrap: listen.map(address => `${address}/p2p/${daemon.peerId}`) }
  }

  /** Resolves when the second has had a message from the first. */
  async function pair (init, kind = {}) {
    const peers = await Promise.all([0, 1].map(async () => await processes.start({ through: (await home(kind)).through, program })))
    for (const [i, peer] of peers.entries()) await peer.call('join', { name: 'room', waits: i === 1, ...init })
    await eventually(async () => (await peers[1].call('peers')).length === 1)
    return peers
  }

  it('connect directly through masquerading routers, and go on without the relay', async () => {
    const { daemon, bootstrap } = await startRelay()
    const [a, b] = await pair({ bootstrap })
    await eventually(async () => (await b.call('send', 5e6)).isDirect)
    await daemon.process.kill('SIGKILL')
    await eventually(async () => {
      await a.call('publish', 'room', 'still here')
      return (await b.call('heard')).includes('still here')
    })
  })

  it('are relayed behind symmetric routers, as far as the budget goes', async () => {
    const { daemon, bootstrap } = await startRelay('--relay-budget', '8MB')
    const [, b] = await pair({ bootstrap }, { isSymmetric: true })
    expect(await b.call('send', 5e6)).to.include({ isDirect: false })
    await failureOf(b.call('send', 5e6))
    await daemon.process.printed(/spent this hour's budget/, 'stderr')
  })

  it('keep out a peer without the swarm key, by TCP, WebSockets, the relay and WebRTC', async () => {
    const [swarmKey, path] = [newKey(), join(daemons.folder(), 'swarm.key')]
    writeFileSync(path, swarmKey)
    const { bootstrap } = await startRelay('--swarm-key', path)
    const [a, b] = await pair({ bootstrap, swarmKey })
    await eventually(async () => (await b.call('send', 1e5)).isDirect)

    const { id } = await a.call('describe')
    const addresses = [...bootstrap, `${bootstrap[0]}/p2p-circuit/p2p/${id}`, `${bootstrap[0]}/p2p-circuit/webrtc/p2p/${id}`]
    for (const key of [swarmKey, undefined, newKey()]) {
      const caller = await processes.start({ through: (await home()).through, program })
      await caller.call('start', { swarmKey: key })
      for (const address of addresses) expect(await caller.call('dial', address).then(() => true, () => false), address).to.equal(key === swarmKey)
    }
  })

  it("chat by the README's program", async () => {
    const { bootstrap } = await startRelay()
    const [, chat] = /^```js chat.mjs\n(.*?)^```/ms.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'))!
    const runs = await Promise.all([0, 1].map(async () =>
      daemons.spawn(['--input-type=module', '--eval', chat, 'chat.mjs', bootstrap[0]], { shingle: [NODE], through: (await home()).through, cwd: ROOT, open: true })))
    for (const run of runs) await run.printed(/joined/)
    await eventually(() => {
      runs[0].child.stdin.write('hello there\n')
      return /\w: hello there/.test(runs[1].stdout)
    })
  })
})
