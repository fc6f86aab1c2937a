// Cuts a real network in two and heals it. Run it as root with `npm run test:partition`; it needs iproute2 and nftables.
// Every host is a network namespace with no way out, which vanishes when this process ends.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { expect } from 'chai'
import { after, before, describe, it } from 'mocha'
import { NodeProcesses } from '../test/support/node-processes.ts'
import { eventually } from '../test/support/nodes.ts'

const HOSTS = 7
const MINORITY = 2
const PATIENCE_MS = 180_000

class Namespace {
  readonly holder = spawn('unshare', ['--net', 'sh', '-c', 'echo; exec cat'], { stdio: ['pipe', 'pipe', 'inherit'] })
  readonly ready = once(this.holder.stdout, 'data')
  readonly enter = ['nsenter', `--net=/proc/${this.holder.pid}/ns/net`]

  run (command: string, input?: string): void {
    execFileSync(this.enter[0], [...this.enter.slice(1), ...command.split(' ')], { input })
  }
}

const ipOf = (host: number): string => `10.77.0.${host + 1}`

describe('a partition of real hosts', function () {
  this.timeout(2 * PATIENCE_MS).bail(true)
  const processes = new NodeProcesses()
  const namespaces: Namespace[] = []
  let hosts: Namespace[], nodes: any[], minority: any[], majority: any[]

  const formed = (group: any[]): Promise<void> => eventually(async () => {
    for (const node of group) expect(await node.call('status')).to.include({ mode: 'server', neighbours: group.length - 1, fetching: false })
  }, PATIENCE_MS)

  async function newNamespace (): Promise<Namespace> {
    const namespace = new Namespace()
    namespaces.push(namespace)
    await namespace.ready
    return namespace
  }

  before(async () => {
    if (spawnSync('unshare', ['--net', 'sh', '-c', 'ip link && nft list ruleset']).status !== 0) throw new Error('This test needs root, iproute2 and nftables')
    const hub = await newNamespace()
    hub.run('ip link add lan up type bridge')
    hosts = await Promise.all(Array.from({ length: HOSTS }, newNamespace))
    for (const [i, host] of hosts.entries()) {
      hub.run(`ip link add port${i} up master lan type veth peer name eth0 netns ${host.holder.pid}`)
      host.run(`ip address add ${ipOf(i)}/24 dev eth0`)
      host.run('ip link set eth0 up')
    }

    nodes = await Promise.all(hosts.map((host, i) => processes.start({ through: host.enter, listen: [`/ip4/${ipOf(i)}/tcp/4001`] })))
    ;[minority, majority] = [nodes.slice(0, MINORITY), nodes.slice(MINORITY)]
    for (const node of nodes.slice(1)) await node.call('dial', nodes[0].addresses[0])
    await formed(nodes)
    await nodes[0].call('provide', 'kept')
    await nodes[0].call('provide', 'withdrawn')
    await nodes[0].call('put', '/v/contested', '1')
  })

  after(async () => {
    await processes.stop()
    for (const { holder } of namespaces) holder.stdin.end()
  })

  it('leaves both sides working once they have given each other up', async () => {
    const others = hosts.map((_, i) => ipOf(i)).slice(MINORITY).join(', ')
    for (const host of hosts.slice(0, MINORITY)) {
      host.run('nft -f -', `table ip cut {
        chain input { type filter hook input priority 0; ip saddr { ${others} } drop; }
        chain output { type filter hook output priority 0; ip daddr { ${others} } drop; }
      }`)
    }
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
    for (const host of hosts.slice(0, MINORITY)) host.run('nft delete table ip cut')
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
