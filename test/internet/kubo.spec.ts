import { createHash } from 'node:crypto'
import { expect } from 'chai'
import { Daemons, eventually, succeeds } from '../support/daemons.ts'
import { Internet, canMakeInternet } from '../support/internet.ts'
import { Kubo, skipWithoutKubo } from '../support/kubo.ts'

describe('default Kubo, on public addresses', function () {
  this.timeout(300_000)
  const [internet, daemons] = [new Internet(), new Daemons()]
  let kubo
  before(function () {
    if (!canMakeInternet) this.skip()
    skipWithoutKubo(this)
  })
  afterEach(async () => {
    await Promise.all([kubo?.stop(), daemons.stop()])
    internet.stop()
  })

  /** Its firewall has the one port open. */
  async function daemonOn (host, ...args) {
    host.firewall('table inet one { chain input { type filter hook input priority 0; iifname eth0 tcp dport != 4080 ct state new drop; }; }')
    const [repo, { through }] = [daemons.folder(), host]
    const { peerId } = JSON.parse((await daemons.spawn(['daemon', '--json', '--repo', repo, ...args], { through }).printed(/^.*\n/))[0])
    const json = async (...words) => (await succeeds(daemons.spawn([...words, '--json', '--repo', repo], { through }).finished)).json
    return { peerId, address: `/ip4/${host.ip4}/tcp/4080/p2p/${peerId}`, json }
  }

  async function startKubo (contact) {
    const { ip4, through } = await internet.publicHost()
    kubo = new Kubo(daemons.folder(), through)
    await kubo.startAsKadClient(contact, { more: `ipfs config --json Addresses.Swarm '["/ip4/${ip4}/tcp/4001"]'` })
    await eventually(async () => (await kubo.run(['stats', 'dht', 'wan'])).includes('12D3Koo'))
  }

  async function addBlocks (count) {
    const content = Buffer.concat(Array.from({ length: count }, (_, i) => createHash('sha256').update(`${i}`).digest()))
    const root = await kubo.run(['add', '--quieter', '--chunker', 'size-32', '--raw-leaves'], content)
    return [root, ...(await kubo.run(['refs', '--recursive', '--unique', root])).split('\n')]
  }

  it('announces all of 2,000 blocks through one gateway, and again when it provides anew', async () => {
    const gateway = await daemonOn(await internet.publicHost(), '--kad')
    await startKubo(gateway.address)
    const blocks = await addBlocks(2000)
    await eventually(async () => expect((await gateway.json('status')).records.held).to.be.at.least(blocks.length + 2), 120_000)
    for (const block of blocks.slice(0, 5)) expect((await gateway.json('find-providers', block)).providers).to.have.length(1)

    const { vouchedKeys } = (await gateway.json('status')).kad
    await kubo.restart('ipfs config Provide.DHT.Interval 30s; ipfs config --json Provide.DHT.ResumeEnabled false')
    await eventually(async () => expect((await gateway.json('status')).kad.vouchedKeys - vouchedKeys).to.be.at.least(blocks.length), 150_000)
  })

  it('finds a peer, and announces every block, through five gateways in one IP group', async () => {
    const plain = await daemonOn(await internet.publicHost())
    const gateways = []
    for (let i = 0; i < 5; i++) gateways.push(await daemonOn(await internet.publicHost(), '--kad', '--bootstrap', plain.address))
    await eventually(async () => (await gateways[0].json('status')).kad.gateways.length === 4)
    await startKubo(gateways[0].address)
    expect(`${await kubo.run(['routing', 'findpeer', plain.peerId])}/p2p/${plain.peerId}`).to.include(plain.address)
    const blocks = await addBlocks(200)
    await eventually(async () => expect((await gateways[0].json('status')).kad.vouchedKeys).to.be.at.least(blocks.length), 120_000)
  })

  it('uses a gateway that is told to announce only a DNS name', async () => {
    const host = await internet.publicHost()
    const through = [...host.through, 'unshare', '--mount', 'sh', '-ec', `echo '${host.ip4} gateway.test' > "$0"; mount --bind "$0" /etc/hosts; exec "$@"`, `${daemons.folder()}/hosts`]
    const gateway = await daemonOn({ ip4: host.ip4, through, firewall: rules => host.firewall(rules) }, '--kad', '--announce', '/dns4/gateway.test/tcp/4080')
    await startKubo(gateway.address)
    const blocks = await addBlocks(200)
    await eventually(async () => expect((await gateway.json('status')).kad.vouchedKeys).to.be.at.least(blocks.length), 120_000)
  })
})
