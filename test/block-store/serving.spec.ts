import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { createVerifiedFetch } from '@helia/verified-fetch'
import { withHTTP } from '@helia/http'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { preSharedKey } from '@libp2p/pnet'
import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { BitswapClient } from '../../apps/node/src/bitswap/client.ts'
import { Exchange } from '../../apps/node/src/bitswap/exchange.ts'
import { blockOf } from '../support/cars.ts'
import { cidOf, eventually, filesIn, succeeds } from '../support/daemons.ts'
import { add as addToHelia, cat, joinHelia } from '../support/helia.ts'
import { startStranger } from '../support/kad.ts'
import { Kubo, skipWithoutKubo } from '../support/kubo.ts'
import { Nodes } from '../support/nodes.ts'
import { followPage, pageOf } from '../support/tutorial.ts'
import { CHUNK, twoHosts } from '../support/two-hosts.ts'

describe('a store among other IPFS nodes', function () {
  this.timeout(120_000)
  const { daemons, hosts, start, fileOf, folderOf, add, json, reads, fragments, putBlock, swarmKey } = twoHosts()
  const [nodes, kubos, large] = [new Nodes(), [], randomBytes(5 * CHUNK + 7)]
  const files = { 'in/large.mp4': large, 'page.html': '<script>1</script>', 'a <b>&%.txt': 'odd' }
  let server, root

  const get = async (path, headers = {}, method = 'GET') => await fetch(`${server.serve}/ipfs/${path}`, { headers, method })
  const bytesOf = async response => Buffer.from(await response.arrayBuffer())
  const providers = async cid => (await hosts[0].run('find-providers', `${cid}`, '--json')).json.providers.map(({ id }) => id)
  const startHelia = async () => await joinHelia(nodes, multiaddr(hosts[0].addresses[0]), { clientMode: true }, swarmKey())
  const entry = async cid => (await json('ls')).files.find(file => file.cid === `${cid}`)

  async function startKubo (context) {
    skipWithoutKubo(context)
    kubos.push(new Kubo(daemons.folder()))
    await kubos.at(-1).startAsKadClient(hosts[2].addresses[0], { swarmKey: swarmKey() })
    return kubos.at(-1)
  }

  before(async () => {
    hosts.push(await start({ join: hosts[0] }, ['--kad']))
    server = await start({ join: hosts[0] }, ['--serve', '--serve-http', '127.0.0.1:0'])
    const adder = await start({ join: hosts[0] }, [])
    root = await add(folderOf(files), adder)
    await adder.process.kill()
  })
  afterEach(async () => await Promise.all([nodes, ...kubos.splice(0)].map(async running => await running.stop())))

  describe('with --serve', () => {
    it('provides each file while it is on the list, whichever node adds or removes it', async () => {
      const cid = await add(fileOf('comes and goes'), hosts[1])
      await eventually(async () => expect(await providers(cid)).to.deep.equal([server.peerId]))
      await json('rm', cid)
      await eventually(async () => expect(await providers(cid)).to.deep.equal([]))
      expect([await providers(root), (await get(cid)).status]).to.deep.equal([[server.peerId], 404])
    })

    it('is read by Helia, with the adder dead', async () => {
      const cid = CID.parse(await add(fileOf(large)))
      await eventually(async () => (await providers(cid)).length > 0)
      expect((await cat(await startHelia(), cid)).equals(large)).to.equal(true)
    })

    it('is found and read by Kubo, with the adder dead', async function () {
      const [kubo, output] = [await startKubo(this), join(daemons.folder(), 'out')]
      await kubo.run(['get', root, '--output', output])
      expect(filesIn(output)).to.deep.equal(filesIn(folderOf(files)))
    })

    it('gives plain bytes, whole and by range, in a sandbox on a port of its own', async () => {
      const path = `${root}/in/large.mp4`
      const whole = await get(path)
      expect([whole.headers.get('content-type'), (await bytesOf(whole)).equals(large)]).to.deep.equal(['video/mp4', true])
      for (const [range, start, end] of [[`${CHUNK - 2}-${CHUNK + 1}`, CHUNK - 2, CHUNK + 2], ['-5', large.length - 5, large.length]]) {
        const part = await get(path, { range: `bytes=${range}` })
        expect([part.status, part.headers.get('content-range')]).to.deep.equal([206, `bytes ${start}-${end - 1}/${large.length}`])
        expect(await bytesOf(part)).to.deep.equal(large.subarray(start, end))
      }
      expect((await get(path, { range: `bytes=${large.length}-` })).status).to.equal(416)
      expect((await get(path, { 'if-none-match': whole.headers.get('etag') })).status).to.equal(304)
      expect((await get(path, {}, 'HEAD')).headers.get('content-length')).to.equal(`${large.length}`)

      const { headers } = await get(`${root}/page.html`)
      expect(headers.get('content-security-policy')).to.match(/^sandbox (?!.*same-origin)/)
      expect(headers.get('access-control-allow-origin')).to.equal('*')
      expect(await (await get(root)).text()).to.include('<a href="./a%20%3Cb%3E%26%25.txt">a &lt;b&gt;&amp;%.txt</a>')
      expect(await (await get(`${root}/a%20%3Cb%3E%26%25.txt`)).text()).to.equal('odd')
      expect([(await fetch(`${server.api}/ipfs/${root}`)).status, (await fetch(`${server.serve}/api/v1/status`)).status]).to.deep.equal([404, 404])
      for (const [bad, status] of [['nonsense', 400], [`${root}/absent`, 404], [`${root}/%`, 400], [`${root}?format=tar`, 400]]) expect((await get(bad)).status, bad).to.equal(status)
      expect(server.process.stderr).to.not.include('Error')
    })

    it('gives blocks, and CARs with the path and just the blocks that were asked for', async () => {
      expect(`${(await blockOf(raw, await bytesOf(await get(root, { accept: 'application/vnd.ipld.raw' })))).cid.multihash.bytes}`).to.equal(`${CID.parse(root).multihash.bytes}`)
      expect((await get('bafkqaaa?format=raw')).status).to.equal(200)
      for (const [query, count] of [['', 9], ['&dag-scope=block', 3], ['&dag-scope=entity', 9], [`&entity-bytes=${CHUNK}:${2 * CHUNK}`, 5], ['&entity-bytes=-7:*', 4]]) {
        const car = CarBufferReader.fromBytes(await bytesOf(await get(`${root}/in/large.mp4?format=car${query}`)))
        expect([`${car.getRoots()}`, `${car.blocks()[0].cid}`, car.blocks().length], query).to.deep.equal([root, root, count])
      }
    })

    it('is read by @helia/verified-fetch', async () => {
      const helia = withHTTP(createHeliaLight(), { delegatedRouters: [server.api], recursiveGateways: [server.serve], allowInsecure: true, allowLocal: true })
      nodes.all.push(await helia.start())
      const response = await (await createVerifiedFetch(helia))(`ipfs://${root}/in/large.mp4`)
      expect((await bytesOf(response)).equals(large)).to.equal(true)
    })

    it('serves no block that is in no file, and nothing at all is served without it', async () => {
      expect((await get(`${await putBlock(raw.code, randomBytes(50))}`)).status).to.equal(404)
      const { libp2p } = await startHelia()
      const outcome = await libp2p.dialProtocol(multiaddr(hosts[0].addresses[0]), '/ipfs/bitswap/1.2.0').catch(({ name }) => name)
      expect([outcome, hosts[0].serve]).to.deep.equal(['UnsupportedProtocolError', undefined])
    })
  })

  describe('pins', () => {
    it('are fetched from a provider, once however often they are asked for', async () => {
      const content = randomBytes(3 * CHUNK)
      const cid = await addToHelia(await startHelia(), content)
      for (let i = 0; i < 2; i++) expect((await succeeds(hosts[1].run('pin', `${cid}`, '--name', 'fetched'))).stdout).to.equal('Pinned 1 CID.\n')
      await nodes.stop()
      await reads('fetched', content)
      expect((await json('ls')).files.filter(({ name }) => name === 'fetched')).to.have.length(1).and.to.have.nested.property('0.size', content.length)
      await eventually(async () => (await providers(cid)).includes(server.peerId))
    })

    it('name the block that nobody has, keep the rest, and go on after a restart', async () => {
      const [helia, content, pinner] = [await startHelia(), randomBytes(3 * CHUNK), await start({ join: hosts[0] }, [])]
      const cid = await addToHelia(helia, content)
      const [first, last] = await Promise.all([0, 2].map(async at => await blockOf(raw, content.subarray(at * CHUNK, (at + 1) * CHUNK))))
      await helia.blockstore.delete(last.cid)
      expect(await pinner.run('pin', `${cid}`)).to.include({ code: 1 }).and.to.have.property('stderr').that.includes(`has the block ${last.cid}`)
      expect((await hosts[0].run('ls')).stdout).to.match(new RegExp(`^${cid} .*pin stalled`, 'm'))
      expect((await hosts[0].run('status')).stdout).to.include('1 pin not whole yet')
      expect((await hosts[0].run('ls', '--pinning')).stdout).to.include(`has the block ${last.cid}`)
      await pinner.process.kill()

      await helia.blockstore.delete(first.cid)
      await helia.blockstore.put(last.cid, last.bytes)
      await start({ join: hosts[0], repo: pinner.repo }, [])
      await eventually(async () => (await entry(cid)).state === 'whole')
      await reads(`${cid}`, content)
      expect((await hosts[0].status()).storage.unfinishedPins).to.equal(0)
    })

    it('are taken over from a daemon that has died, and one that is given up frees what it had', async () => {
      const [helia, content, pinner] = [await startHelia(), randomBytes(2 * CHUNK), await start({ join: hosts[0] }, [])]
      const [cid, last, before] = [await addToHelia(helia, content), await blockOf(raw, content.subarray(CHUNK)), fragments()]
      await helia.blockstore.delete(last.cid)
      await pinner.run('pin', `${cid}`)
      expect(fragments()).to.be.above(before)
      await json('rm', `${cid}`)
      await eventually(() => fragments() === before)

      await pinner.run('pin', `${cid}`)
      await pinner.process.kill()
      await helia.blockstore.put(last.cid, last.bytes)
      await succeeds(hosts[1].run('pin', `${cid}`))
      expect((await json('ls')).files.filter(file => file.cid === `${cid}`).map(({ state }) => state)).to.deep.equal(['whole'])
    })

    it('do not make their node give out what the store holds', async () => {
      const [helia, cid] = [await startHelia(), CID.parse(await add(fileOf('private')))]
      await succeeds(hosts[1].run('pin', `${await addToHelia(helia, randomBytes(9))}`))
      const exchange = new Exchange(await startStranger(nodes, undefined, { connectionProtector: preSharedKey({ psk: swarmKey() }) }))
      const client = new BitswapClient(exchange)
      const ask = async ({ addresses }) => await client.ask((await nodes.all.at(-1).dial(multiaddr(addresses[0]))).remotePeer, cid)
      expect([await ask(hosts[1]), `${Buffer.from(await ask(server))}`]).to.deep.equal([undefined, 'private'])
    })

    it('are made, paged, replaced and removed through the Pinning Service API of any daemon, whose token does nothing else', async () => {
      const services = await Promise.all([hosts[1], server].map(async daemon => (await succeeds(daemon.run('pin-service', '--json'))).json))
      const call = async (method, path, body, { endpoint, token } = services[0]) => {
        const response = await fetch(`${endpoint}/pins${path}`, { method, body: JSON.stringify(body), headers: { authorization: `Bearer ${token}` } })
        return { code: response.status, ...await response.json().catch(() => {}) }
      }
      const pinned = async ({ requestid }) => await eventually(async () => (await call('GET', `/${requestid}`, undefined, services[1])).status === 'pinned')
      const made = await Promise.all([1, 2, 3].map(async n => await call('POST', '', { cid: root, name: `Pin ${n}`, meta: { app: 'test' } })))
      for (const pin of made) await pinned(pin)
      const page = await call('GET', `?limit=2&meta=${encodeURIComponent('{"app":"test"}')}`)
      const rest = await call('GET', `?name=pin&match=ipartial&before=${page.results[1].created}`)
      expect([page.count, rest.count]).to.deep.equal([3, 1])
      expect([...page.results, ...rest.results].map(({ requestid }) => requestid)).to.have.members(made.map(({ requestid }) => requestid))

      const waiting = await call('POST', `/${made[0].requestid}`, { cid: `${cidOf('not yet')}` })
      expect([waiting.code, (await call('GET', `/${made[0].requestid}`)).code]).to.deep.equal([202, 404])
      expect((await json('ls')).files.map(({ id }) => id)).to.include(made[0].requestid)
      await pinned(await call('POST', `/${waiting.requestid}`, { cid: 'bafkqaaa' }))
      await eventually(async () => (await json('ls')).files.every(({ id }) => id !== made[0].requestid && id !== waiting.requestid))
      // The second daemon is no operator.
      for (const method of ['POST', 'DELETE']) expect((await call(method, `/${made[1].requestid}`, { cid: root }, services[1])).code).to.equal(403)
      expect((await call('DELETE', `/${made[1].requestid}`)).code).to.equal(202)

      await json('pin', root, '--name', 'by the command')
      const { id } = (await json('ls')).files.find(({ name }) => name === 'by the command')
      expect([(await call('DELETE', `/${id}`)).code, (await call('POST', '', { cid: 'no' })).error.reason]).to.deep.equal([404, 'BAD_REQUEST'])
      expect((await fetch(`${hosts[1].api}/api/v1/files`, { headers: { authorization: `Bearer ${services[0].token}` } })).status).to.equal(401)
      await succeeds(hosts[1].run('pin-service', '--new-token'))
      expect((await call('GET', '')).code).to.equal(401)
    })
  })

  it('does what the page on moving says', async function () {
    const kubo = await startKubo(this)
    const page = pageOf('moving-from-ipfs.md').replaceAll('http://127.0.0.1:6080', server.serve)
    await followPage(daemons, page, { env: { ...kubo.env, SHINGLE_REPO: hosts[1].repo } })
  })
})
