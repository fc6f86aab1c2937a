// Cuts a real network in two and heals it. Run it as root with `npm run test:partition`; it needs iproute2 and nftables.
import { expect } from 'chai'
import { after, before, describe, it } from 'mocha'
import { Internet, canMakeInternet } from '../test/support/internet.ts'
import { NodeProcesses } from '../test/support/node-processes.ts'
import { eventually } from '../test/support/nodes.ts'
import type { Host } from '../test/support/internet.ts'

const HOSTS = 7
const MINORITY = 2
const PATIENCE_MS = 180_000

describe('a partition of real hosts', function () {
  this.timeout(2 * PATIENCE_MS).bail(true)
  const processes = new NodeProcesses()
  const internet = new Internet()
  const hosts: Host[] = []
  let heals: Array<() => void>, nodes: any[], minority: any[], majority: any[]

  const formed = (group: any[]): Promise<void> => eventually(async () => {
    for (const node of group) expect(await node.call('status')).to.include({ mode: 'server', neighbours: group.length - 1, fetching: false })
  }, PATIENCE_MS)

  before(async () => {
    if (!canMakeInternet) throw new Error('This test needs root, iproute2 and nftables')
    while (hosts.length < HOSTS) hosts.push(await internet.publicHost())
    nodes = await Promise.all(hosts.map(({ through, ip4 }) => processes.start({ through, listen: [`/ip4/${ip4}/tcp/4001`] })))
    ;[minority, majority] = [nodes.slice(0, MINORITY), nodes.slice(MINORITY)]
    for (const node of nodes.slice(1)) await node.call('dial', nodes[0].addresses[0])
    await formed(nodes)
    await nodes[0].call('provide', 'kept')
    await nodes[0].call('provide', 'withdrawn')
    await nodes[0].call('put', '/v/contested', '1')
  })

  after(async () => {
    await processes.stop()
    internet.stop()
  })

  it('leaves both sides working once they have given each other up', async () => {
    heals = hosts.slice(0, MINORITY).map(host => host.cutOff(hosts.slice(MINORITY).map(({ ip4 }) => ip4!)))
    await minority[0].call('provide', 'of the minority')
    await minority[0].call('withdraw', 'withdrawn')
    await minority[1].call('put', '/v/contested', '3')
    await majority[0].call('provide', 'of the majority')
    await majority[1].call('put', '/v/contested', '2')
    await Promise.all([formed(minority), formed(majority)])

    expect(await minority[1].call('providers', 'of the minority')).to.deep.equal([minority[0].id])
    expect(await minority[1].call('providers', 'of the majority')).to.deep.equal([])
    expect(await majority[2].call('providers', 'withdrawn')).to.deep.equal([minority[0].id])
    expect(await majority[2].call('get', '/v/contested')).to.equal('2')
  })

  it('merges by itself when the cut heals', async () => {
    for (const heal of heals) heal()
    await formed(nodes)
  })

  it('then has every record on every node, with the newer value and the withdrawal', async () => {
    const local = { useNetwork: false }
    await eventually(async () => {
      for (const node of nodes) {
        const found = await Promise.all(['kept', 'withdrawn', 'of the minority', 'of the majority'].map(name => node.call('providers', name, local)))
        expect(found).to.deep.equal([[minority[0].id], [], [minority[0].id], [majority[0].id]])
        expect(await node.call('get', '/v/contested', local)).to.equal('3')
      }
    }, PATIENCE_MS)
  })
})
