import { createTestnet } from '@shingle/dht/testnet'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { Nodes, UNTHROTTLED, bytes, cidOf, eventually, failureOf, idOf, providersOf, statusOf, text } from '../support/nodes.ts'

const open = { open: () => {} }

describe('limits over TCP', () => {
  const extras = new Nodes()
  let network

  /** One server with these settings, and two clients. */
  async function serverWith (init, libp2p = {}) {
    network = await createTestnet({ nodes: 0, init: { validators: open } })
    await network.add({ init, libp2p })
    return [await network.add({ init: { clientMode: true } }), await network.add({ init: { clientMode: true } })]
  }

  afterEach(async () => {
    await extras.stop()
    await network.stop()
  })

  it("refuses an author past its share by the limit's name, and serves the others", async () => {
    const [greedy, modest] = await serverWith({ limits: { authorBytes: 10_000 } })
    await greedy.contentRouting.put(bytes('/open/first'), new Uint8Array(6000))

    expect(await failureOf(greedy.contentRouting.put(bytes('/open/second'), new Uint8Array(6000)))).to.include({ name: 'LimitExceededError', limit: 'authorBytes' })
    await modest.contentRouting.put(bytes('/open/third'), new Uint8Array(6000))
    expect(await modest.contentRouting.get(bytes('/open/first'))).to.have.length(6000)
  })

  it("refuses a burst past the rate by the limit's name, and serves the others", async () => {
    const [hasty, patient] = await serverWith({ limits: { requestsPerSecond: 100 } })
    const results = await Promise.allSettled(Array.from({ length: 250 }, (_, i) => providersOf(hasty, cidOf(`burst ${i}`))))

    const errors = results.flatMap(result => result.status === 'rejected' ? [`${result.reason.name} ${result.reason.limit}`] : [])
    expect([...new Set(errors)]).to.deep.equal(['LimitExceededError requestsPerSecond'])
    await patient.contentRouting.provide(cidOf('patient'))
    expect(await providersOf(patient, cidOf('patient'))).to.deep.equal([idOf(patient)])
  })

  it('ends a watch past the limit with its name', async () => {
    const [watcher] = await serverWith({ limits: { watches: 2 } })
    const watches = [1, 2, 3].map(i => Array.fromAsync(watcher.services.dht.watchProviders(cidOf(`watch ${i}`))))
    expect(await failureOf(Promise.all(watches))).to.include({ name: 'LimitExceededError', limit: 'watches' })
  })

  it('fails a write on a full disk, keeps what was stored, and writes again once there is room', async () => {
    const datastore = new MemoryDatastore()
    const [writer, reader] = await serverWith({}, { datastore })
    await writer.contentRouting.put(bytes('/open/key'), bytes('before'))

    datastore.put = () => { throw new Error('ENOSPC: no space left on device') }
    expect(await failureOf(writer.contentRouting.put(bytes('/open/key'), bytes('during')))).to.include({ name: 'StorageError' })
    expect(text(await reader.contentRouting.get(bytes('/open/key')))).to.equal('before')

    delete datastore.put
    await writer.contentRouting.put(bytes('/open/key'), bytes('after'))
    expect(text(await reader.contentRouting.get(bytes('/open/key')))).to.equal('after')
  })

  it('fails only the record whose validator hangs', async () => {
    const hangs = (_key, value) => text(value) === 'hang' ? new Promise<void>(() => {}) : undefined
    const [writer] = await serverWith({ validators: { open: hangs }, limits: { validatorMs: 200 } })

    const [error] = await Promise.all([failureOf(writer.contentRouting.put(bytes('/open/a'), bytes('hang'))), writer.contentRouting.put(bytes('/open/b'), bytes('fine'))])
    expect(error).to.include({ name: 'InvalidRecordError' })
  })

  it("admits, over time, more joiners through a hub than libp2p's maxConnections", async () => {
    network = await createTestnet({ nodes: 0 })
    const hub = await network.add({ libp2p: { connectionManager: { maxConnections: 9 } } })
    for (let i = 0; i < 2; i++) await network.add()
    await hub.contentRouting.provide(cidOf('at the hub'))

    const joiners: any[] = []
    for (let i = 0; i < 12; i++) {
      const joiner = await extras.start({ clientMode: true }, UNTHROTTLED)
      await eventually(() => joiner.dial(hub.getMultiaddrs()), 30_000)
      await eventually(() => statusOf(joiner).joined)
      joiners.push(joiner)
    }
    for (const joiner of joiners) expect(await providersOf(joiner, cidOf('at the hub'))).to.deep.equal([idOf(hub)])
  })
})
