import { minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, ask, countFound, keyNamed, keysNamed, network, outcomeOf, publish } from '../support.ts'

/** Makes the store's scans stop after their first entry, with a snapshot taken, until `goOn` is called. */
function slowToScan (store) {
  const scan = store.scan.bind(store)
  const { promise, resolve: goOn, reject: fail } = Promise.withResolvers()
  promise.catch(() => { store.scan = scan })
  store.scan = async function * (prefix) {
    for await (const entry of scan(prefix)) yield await Promise.resolve(entry).finally(() => promise)
  }
  return { goOn, fail }
}

describe('a node whose index is still being read', () => {
  const keys = keysNamed(40)
  let simulation, server, client
  beforeEach(async () => {
    simulation = await network(1)
    ;[server] = simulation.nodes
    client = await addClient(simulation)
    await simulation.settle(Promise.all([...keys.map(key => client.provide(key)), publish(client, 'name', 'text')]))
  })

  async function restartSlowly (node, contact = null) {
    const scan = slowToScan(node.store)
    const restarted = await simulation.settle(simulation.restart(node, { contact, options: { clientMode: !node.serving } }))
    await simulation.run(seconds(20))
    expect(restarted.status().loading).to.equal(true)
    return { restarted, ...scan }
  }

  it('answers from its disk, for what is there and what is not', async () => {
    simulation.crash(client)
    await restartSlowly(server)
    const reader = await addClient(simulation)
    expect(await countFound(simulation, reader, keys)).to.equal(keys.length)
    expect(await simulation.settle(reader.findProviders(keyNamed('absent')))).to.deep.equal([])
    expect(await outcomeOf(simulation, reader.call({}, call => reader.overlay.resolve(client.id, 'name', call)))).to.equal('text')
  })

  it('counts each record once, and keeps the changes that were made meanwhile', async () => {
    const { records } = server.status()
    const { restarted, goOn } = await restartSlowly(server)
    await simulation.settle(Promise.all([client.withdraw(keys[0]), client.provide(keys[1]), client.provide(keyNamed('new'))]))
    goOn()
    await simulation.run(seconds(1))
    expect(restarted.status().loading).to.equal(undefined)
    expect(restarted.status().records.held).to.equal(records.held + 1)
    expect(await countFound(simulation, await addClient(simulation), [...keys, keyNamed('new')])).to.equal(keys.length)
  })

  it('does not bring back a key that was withdrawn meanwhile, and renews the rest', async () => {
    const { restarted, goOn } = await restartSlowly(client, server)
    await simulation.settle(restarted.withdraw(keys[0]))
    goOn()
    await simulation.run(minutes(50 * 60))
    expect(restarted.status().records.own).to.equal(keys.length)
    expect(await countFound(simulation, server, keys)).to.equal(keys.length - 1)
  })

  it('lets no peer take part of its records for all of them', async () => {
    const { restarted } = await restartSlowly(server)
    const reply = await ask(simulation, client, restarted, { type: 'list', list: { family: 'providers', arc: { start: 0, length: 2 ** 52 } } })
    expect(reply.refusal.code).to.equal('busy')
  })

  it('says so if the reading fails, and begins again', async () => {
    const { records } = server.status()
    const { restarted, fail } = await restartSlowly(server)
    fail(new Error('EIO'))
    await simulation.run(seconds(11))
    expect(simulation.warnings.join()).to.include('will try again: EIO')
    expect(restarted.status().records.held).to.equal(records.held)
  })
})
