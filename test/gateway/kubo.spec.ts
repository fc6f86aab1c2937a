import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { CID } from 'multiformats/cid'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import { Kubo, skipWithoutKubo } from '../support/kubo.ts'
import { Nodes, UNTHROTTLED, providersOf } from '../support/nodes.ts'

for (const isPrivate of [false, true]) {
  describe(`Kubo as a kad client${isPrivate ? ', with a swarm key' : ''}`, () => {
    const daemons = new Daemons()
    const nodes = new Nodes()
    const kubos: Kubo[] = []
    let gateways, plain, a, b, idOfA, file

    async function startKubo (gateway, swarmKey) {
      const kubo = new Kubo(daemons.folder())
      kubos.push(kubo)
      await kubo.startAsKadClient(gateway.addresses[0], { swarmKey })
      return kubo
    }

    before(async function () {
      skipWithoutKubo(this)
      const folder = daemons.folder()
      await daemons.run('init', '--repo', daemons.folder(), '--new-swarm-key', join(folder, 'swarm.key'))
      const swarmKey = isPrivate ? readFileSync(join(folder, 'swarm.key')) : undefined
      const args = isPrivate ? ['--swarm-key', join(folder, 'swarm.key')] : []
      plain = await daemons.start({ args })
      gateways = await Promise.all([1, 2].map(() => daemons.start({ join: plain, args: [...args, '--kad'] })))
      ;[a, b] = await Promise.all(gateways.map(gateway => startKubo(gateway, swarmKey)))
      idOfA = await a.run(['id', '--format', '<id>'])
      await eventually(async () => (await Promise.all(gateways.map(gateway => gateway.status()))).every(({ kad }) => kad.clients > 0 && kad.gateways.length === 1))
    })
    after(async () => {
      await Promise.all([nodes, ...kubos].map(async running => running.stop()))
      await daemons.stop()
    })

    const providersAtPlain = async cid => (await plain.run('find-providers', cid, '--json')).json.providers

    it('adds a file, and a daemon that is no gateway names it as the provider', async () => {
      file = await a.run(['add', '--quieter'], 'from Kubo A')
      const [provider] = await eventually(async () => (await providersAtPlain(file)).length > 0 && providersAtPlain(file))
      const addresses = (await a.run(['id', '--format', '<addrs>'])).split('\n').map(address => address.replace(`/p2p/${idOfA}`, ''))
      expect(provider).to.deep.include({ id: idOfA, addresses })
      expect(provider.vouchedBy).to.be.oneOf(gateways.map(({ peerId }) => peerId))

      const [record] = (await (await fetch(`${plain.api}/routing/v1/providers/${file}`)).json()).Providers
      expect(record).to.deep.include({ ID: idOfA, Addrs: addresses }).and.have.property('VouchedBy')
      const { stdout, stderr } = await plain.run('find-peer', idOfA)
      expect(stdout).to.include(`${addresses[0]}/p2p/${idOfA}`)
      expect(stderr).to.match(/The gateway \w+ vouches for/)
    })

    it('is found and fetched from by a Kubo that was given only the other gateway', async () => {
      expect(await b.run(['routing', 'findprovs', file])).to.equal(idOfA)
      expect(await b.run(['cat', file])).to.equal('from Kubo A')
    })

    it('finds a Shingle node, and what it provides', async () => {
      await plain.run('provide', `${cidOf('from Shingle')}`)
      expect(await b.run(['routing', 'findprovs', `${cidOf('from Shingle')}`])).to.equal(plain.peerId)
      expect(await b.run(['routing', 'findpeer', plain.peerId])).to.equal(plain.addresses[0].replace(/\/p2p\/.*/, ''))
    })

    it('publishes and updates an IPNS name, which the other Kubo and the HTTP API resolve', async () => {
      let name
      for (const path of [`/ipfs/${file}`, `/ipfs/${await a.run(['add', '--quieter'], 'the second version')}`]) {
        name = await a.run(['name', 'publish', '--quieter', path])
        expect(await b.run(['name', 'resolve', '--nocache', name])).to.equal(path)
      }
      const response = await fetch(`${plain.api}/routing/v1/ipns/${name}`, { headers: { Accept: 'application/vnd.ipfs.ipns-record' } })
      expect(response.headers.get('content-type')).to.equal('application/vnd.ipfs.ipns-record')
    })

    if (!isPrivate) {
      it('adds 5,000 blocks, and every one is found, and stored once for each gateway', async function () {
        this.timeout(300_000)
        const before = (await plain.status()).records.held
        const content = Buffer.concat(Array.from({ length: 5000 }, (_, i) => createHash('sha256').update(`block ${i}`).digest()))
        const root = await a.run(['add', '--quieter', '--chunker', 'size-32', '--raw-leaves'], content)
        const blocks = [root, ...(await a.run(['refs', '--recursive', '--unique', root])).split('\n')]
        expect(blocks.length).to.be.above(5000)
        await eventually(async () => (await plain.status()).records.held - before >= 2 * blocks.length, 200_000)

        const reader = await nodes.start({ clientMode: true }, UNTHROTTLED)
        await reader.dial(multiaddr(plain.addresses[0]))
        for (let i = 0; i < blocks.length; i += 100) {
          const found = await Promise.all(blocks.slice(i, i + 100).map(block => providersOf(reader, CID.parse(block))))
          expect(found).to.deep.equal(found.map(() => [idOfA]))
        }
        expect((await plain.status()).records.held - before).to.be.at.most(2 * blocks.length + 10)
      })
    }

    it('shows in the status and the metrics, with nothing dropped', async () => {
      expect((await gateways[0].run('status')).stdout).to.match(/Kad gateway +[12] clients? on .*, 1 other gateway\n.*\nKad dropped +nothing/)
      const scrape = async () => /^shingle_kad_requests_total\{type="putValue"\} (\d+)$/m.exec(await (await fetch(`${gateways[0].api}/metrics`)).text())![1]
      const { putValue } = (await gateways[0].status()).kad.requests
      expect([await scrape(), await scrape()].map(Number)).to.deep.equal([putValue, putValue])
      expect(await plain.status()).to.not.have.property('kad')
    })

    it('is still found when its gateway has been killed, and goes on through the other', async () => {
      const earlier = await a.run(['add', '--quieter'], 'before the kill')
      await eventually(async () => (await providersAtPlain(earlier)).length > 0)
      await gateways[0].process.kill()
      expect((await providersAtPlain(earlier)).map(({ id }) => id)).to.deep.equal([idOfA])
      expect(await b.run(['routing', 'findprovs', earlier])).to.equal(idOfA)

      const later = await a.run(['add', '--quieter'], 'after the kill')
      await eventually(async () => (await providersAtPlain(later))[0]?.vouchedBy === gateways[1].peerId)
    })
  })
}
