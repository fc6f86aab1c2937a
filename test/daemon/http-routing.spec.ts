import { delegatedHTTPRouter } from '@helia/delegated-routing-client'
import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { defaultLogger } from '@libp2p/logger'
import { peerIdFromPrivateKey, peerIdFromString } from '@libp2p/peer-id'
import { expect } from 'chai'
import { createHeliaLight } from 'helia'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { Daemons, cidOf } from '../support/daemons.ts'
import type { Daemon } from '../support/daemons.ts'

const IPNS = 'application/vnd.ipfs.ipns-record'
const NDJSON = 'application/x-ndjson'
const HOUR_MS = 3_600_000

const idOf = (daemon: Daemon) => peerIdFromString(daemon.peerId).toCID()
const addressOf = (daemon: Daemon) => daemon.addresses[0].replace(/\/p2p\/.*/, '')
const clientOf = (daemon: Daemon) => delegatedRoutingV1HttpApiClient({ url: daemon.api })({ logger: defaultLogger() })

async function newName () {
  const key = await generateKeyPair('Ed25519')
  const sign = async (sequence: number, lifetimeMs = HOUR_MS) =>
    marshalIPNSRecord(await createIPNSRecord(key, `/ipfs/${cidOf(`version ${sequence}`)}`, sequence, lifetimeMs, { ttlNs: 120e9 }))
  return { name: peerIdFromPrivateKey(key).toCID(), sign }
}

describe('Delegated Routing V1', () => {
  const daemons = new Daemons()
  const cid = cidOf('delegated')
  let a: Daemon, b: Daemon, c: Daemon

  before(async () => {
    [a, b, c] = await daemons.network(3)
    await Promise.all([a, b].map(async daemon => daemon.run('provide', `${cid}`)))
  })
  after(async () => daemons.stop())

  const request = async (path: string, init?: RequestInit) => fetch(`${c.api}/routing/v1/${path}`, init)
  const put = async (name: unknown, body, type = IPNS) => request(`ipns/${name}`, { method: 'PUT', body, headers: { 'content-type': type } })

  describe("through Helia's client", () => {
    const listed = async (records: AsyncIterable<any>) => (await Array.fromAsync(records)).map(record => `${record.ID} ${record.Addrs}`)
    const entry = (daemon: Daemon) => `${idOf(daemon)} ${addressOf(daemon)}`

    it('finds providers, with filters', async () => {
      expect(await listed(clientOf(c).getProviders(cid))).to.have.members([a, b].map(entry))
      expect(await listed(clientOf(c).getProviders(cid.toV0(), { filterAddrs: ['tcp', '!ip6'], filterProtocols: ['unknown'] }))).to.have.length(2)
      expect(await listed(clientOf(c).getProviders(cid, { filterAddrs: ['webrtc'] }))).to.deep.equal([])
      expect(await listed(clientOf(c).getProviders(cidOf('absent')))).to.deep.equal([])
    })

    it('is a router for Helia, as the docs show', async () => {
      const helia = createHeliaLight({ routers: [delegatedHTTPRouter({ url: c.api })] })
      await helia.start()
      const providers = await Array.fromAsync(helia.routing.findProviders(cid)).finally(async () => helia.stop())
      expect(providers.map(({ id, multiaddrs }) => `${id} ${multiaddrs}`)).to.have.members([a, b].map(entry))
    })

    it('finds peers', async () => {
      for (const daemon of [a, c]) expect(await listed(clientOf(c).getPeers(idOf(daemon)))).to.deep.equal([entry(daemon)])
    })

    it('finds the closest peers to a CID or a peer id', async () => {
      for (const key of [cid, idOf(a)]) expect(await listed(clientOf(c).getClosestPeers(key))).to.have.members([a, b].map(entry))
    })

    it('puts an IPNS record on one node, and gets the newest from another', async () => {
      const { name, sign } = await newName()
      expect(await clientOf(c).getIPNS(name).catch(error => error.name)).to.equal('NotFoundError')
      const [older, newer] = [await sign(1), await sign(2)]
      await clientOf(a).putIPNS(name, older)
      await clientOf(b).putIPNS(name, newer)
      await clientOf(a).putIPNS(name, newer)
      expect((await put(name, older)).status).to.equal(409)
      expect(await clientOf(c).getIPNS(name)).to.deep.equal(Uint8Array.from(newer))
    })
  })

  it('streams only for a caller who asks', async () => {
    for (const accept of ['*/*', 'application/json', `${NDJSON};q=0`, `application/json, ${NDJSON};q=0.5`]) {
      const response = await request(`providers/${cid}`, { headers: { accept } })
      expect(response.headers.get('content-type'), accept).to.equal('application/json')
      const records = [a, b].map(daemon => ({ Schema: 'peer', ID: daemon.peerId, Addrs: [addressOf(daemon)], Alive: true }))
      expect((await response.json()).Providers).to.have.deep.members(records)
    }
    for (const accept of [NDJSON, `application/json,${NDJSON}`]) {
      const response = await request(`providers/${cid}`, { headers: { accept } })
      expect(response.headers.get('content-type'), accept).to.equal(NDJSON)
      expect((await response.text()).trimEnd().split('\n').map(line => JSON.parse(line).ID)).to.have.members([a.peerId, b.peerId])
    }
  })

  it('answers 200 when nothing is found, and lets that be cached only briefly', async () => {
    const found = await request(`providers/${cid}`)
    expect(found.headers.get('cache-control')).to.equal('public, max-age=5, stale-while-revalidate=0, stale-if-error=172800')
    expect(found.headers.get('vary')).to.equal('Accept')
    expect(Date.parse(found.headers.get('last-modified')!)).to.be.closeTo(Date.now(), HOUR_MS)

    for (const [path, body] of [[`providers/${cidOf('absent')}`, { Providers: [] }], [`peers/${(await newName()).name}`, { Peers: [] }]] as const) {
      const empty = await request(path)
      expect([empty.status, await empty.json()]).to.deep.equal([200, body])
      expect(empty.headers.get('cache-control')).to.include('max-age=15,')
    }
  })

  it("caches an IPNS record by the record's own lifetime", async () => {
    const { name, sign } = await newName()
    await put(name, await sign(1))
    const { headers } = await request(`ipns/${name}`, { headers: { accept: IPNS } })
    expect(headers.get('cache-control')).to.match(/^public, max-age=120, stale-while-revalidate=3\d{3}, stale-if-error=3\d{3}$/)
    expect(Date.parse(headers.get('expires')!)).to.be.closeTo(Date.now() + HOUR_MS, HOUR_MS / 6)

    const revalidate = async () => (await request(`ipns/${name}`, { headers: { accept: IPNS, 'if-none-match': headers.get('etag')! } })).status
    expect(await revalidate()).to.equal(304)
    await put(name, await sign(2))
    expect(await revalidate()).to.equal(200)
  })

  it('stores no IPNS record that is forged, expired, garbled or oversized', async () => {
    const [{ name, sign }, other] = [await newName(), await newName()]
    for (const body of [await other.sign(1), await sign(1, -HOUR_MS), 'garbage', '', Buffer.alloc(11_000)]) expect((await put(name, body)).status).to.equal(400)
    expect((await request(`ipns/${name}`)).headers.get('content-type')).to.match(/^text\/plain/)
  })

  it("uses the spec's status codes, each readable by any page", async () => {
    const { name, sign } = await newName()
    const answers: Array<[number, Response]> = [
      [422, await request('providers/nonsense')],
      [422, await request('providers/%ff%0d%0a')],
      [422, await request(`peers/${cid}`)],
      [422, await request('dht/closest/peers/nonsense')],
      [400, await request('ipns/nonsense')],
      [400, await request('unknown')],
      [501, await request('providers', { method: 'PUT' })],
      [501, await request(`providers/${cid}`, { method: 'DELETE' })],
      [406, await request(`ipns/${name}`, { headers: { accept: 'application/json' } })],
      [406, await put(name, await sign(1), 'text/plain')],
      [200, await request(`providers/${cid}`, { headers: { origin: 'https://app.example', accept: NDJSON } })],
      [204, await request(`ipns/${name}`, { method: 'OPTIONS', headers: { origin: 'https://app.example', 'access-control-request-method': 'PUT' } })]
    ]
    for (const [status, response] of answers) {
      expect([response.status, response.headers.get('access-control-allow-origin')], response.url).to.deep.equal([status, '*'])
    }
    expect(answers.at(-1)![1].headers.get('access-control-allow-methods')).to.include('PUT')
  })

  it('slows a caller who puts without pause', async () => {
    const { name } = await newName()
    const responses = await Promise.all(Array.from({ length: 400 }, async () => put(name, '', 'text/plain')))
    expect(responses.find(response => response.status === 429)?.headers.get('retry-after')).to.equal('1')
  })
})
