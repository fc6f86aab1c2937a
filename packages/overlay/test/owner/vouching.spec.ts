import { fromText, pointOf } from '@shingle/overlay'
import { Outcome, newQuery, signBatch } from '@shingle/overlay/internals'
import { hours, minutes, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { addClient, ask, counters, coverOf, failure, keyNamed, keysNamed, network, outcomeOf, outsider, prefilled, sentTo } from '../support.ts'

const GUEST = '12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN'
const key = keyNamed('vouched')
const guestAt = (address, id = GUEST) => ({ id, addresses: [fromText(address)] })

describe('vouching', () => {
  let simulation
  const vouch = (gateway, guest, keys = [key]) =>
    simulation.settle(gateway.call({}, call => gateway.overlay.vouchForProvider(guest, keys, call, (_keys, error) => { throw error })))
  const vouchForPeer = (gateway, guest) => simulation.settle(gateway.call({}, call => gateway.overlay.vouchForPeer(guest, call)))
  const found = (reader, sought = key) => simulation.settle(reader.call({}, call => Array.fromAsync(reader.overlay.findProviders(sought, call))))
  const held = () => simulation.nodes.reduce((sum, node) => sum + node.status().records.held, 0)

  for (const [name, options] of [['jump tables', { dimensions: 2 }], ['distance halving', { geometry: 'halving' }]]) {
    it(`is found by every node, with who vouched, on ${name}`, async () => {
      simulation = await prefilled(60, { options })
      const [gateway] = simulation.nodes
      await vouch(gateway, guestAt('here'))
      await vouchForPeer(gateway, guestAt('here'))
      for (const reader of simulation.nodes) {
        expect(await found(reader)).to.deep.equal([{ ...guestAt('here'), vouchedBy: gateway.id }])
        expect(await simulation.settle(reader.findPeer(GUEST))).to.deep.equal({ ...guestAt('here'), vouchedBy: gateway.id })
      }
    })
  }

  it('outlives its gateway and all its first holders', async () => {
    simulation = await network(24)
    const gateway = outsider(simulation, key)
    await vouch(gateway, guestAt('here'))
    for (const node of [gateway, ...coverOf(simulation, key)]) {
      simulation.crash(node)
      await simulation.run(minutes(2))
    }
    expect(await found(simulation.nodes[0])).to.deep.equal([{ ...guestAt('here'), vouchedBy: gateway.id }])
  })

  it('ends 48 hours after it was last given, as does a value that was handed in, though the gateway runs on', async () => {
    simulation = await network(3, { options: counters })
    const [gateway, reader] = simulation.nodes
    const [again, count] = [keyNamed('again'), fromText('/count/a')]
    await vouch(gateway, guestAt('here'), [key, again])
    await simulation.settle(gateway.call({}, call => gateway.overlay.putOnce(count, fromText('1'), call)))
    await simulation.run(hours(47.9))
    expect(await found(reader)).to.have.length(1)
    expect(await outcomeOf(simulation, reader.get(count))).to.equal('1')
    await vouch(gateway, guestAt('here'), [again])
    await simulation.run(hours(0.2))
    expect(await found(reader)).to.deep.equal([])
    expect(await outcomeOf(simulation, reader.get(count))).to.equal('NotFoundError')
    expect(await found(reader, again)).to.have.length(1)
  })

  it('is signed in batches, and is stored once for each gateway that gives it', async () => {
    simulation = await network(6)
    const keys = keysNamed(600)
    const before = held()
    const bodies = sentTo(simulation, simulation.nodes[5])
    const vouching = simulation.nodes.slice(0, 4).map(node => node.call({}, call => node.overlay.vouchForProvider(guestAt('here'), keys, call, expect.fail)))
    expect(await simulation.settle(Promise.all(vouching))).to.deep.equal([600, 600, 600, 600])
    await simulation.run(minutes(1))
    expect(held() - before).to.equal(6 * 4 * 600)
    expect(bodies.filter(({ query }) => query?.write?.batch !== undefined)).to.have.length(4 * 3)
  })

  it("is not displaced by a stranger's, whether that comes before or after, or first repeats it", async () => {
    simulation = await network(12)
    const [gateway, reader, early, late] = simulation.nodes
    const tell = async (voucher, address) => {
      await vouch(voucher, guestAt(address))
      await vouchForPeer(voucher, guestAt(address))
      await simulation.run(seconds(5))
    }
    for (const [voucher, address] of [[early, 'early'], [gateway, 'true'], [late, 'true'], [late, 'late']]) await tell(voucher, address)
    await simulation.run(minutes(2))
    const all = { id: GUEST, addresses: ['early', 'true', 'late'].map(address => fromText(address)), vouchedBy: early.id }
    expect(await found(reader)).to.deep.equal([all])
    expect(await simulation.settle(reader.findPeer(GUEST))).to.deep.equal(all)
  })

  it("gives way to a peer's own records, addresses and withdrawal", async () => {
    simulation = await network(12)
    const [gateway, reader] = simulation.nodes
    const provider = await addClient(simulation)
    await simulation.settle(provider.provide(key))
    await simulation.run(seconds(5))
    const listed = async () => (await found(reader)).map(({ alive, ...provider }) => provider)
    const own = await listed()
    await vouch(gateway, guestAt('elsewhere', provider.id))
    await vouchForPeer(gateway, guestAt('elsewhere', provider.id))

    expect(own).to.deep.equal([{ id: provider.id, addresses: provider.host.addresses() }])
    expect(await listed()).to.deep.equal(own)
    expect(await simulation.settle(reader.findPeer(provider.id, { fresh: true }))).to.deep.equal(own[0])
    await simulation.settle(provider.withdraw(key))
    await vouch(gateway, guestAt('elsewhere', provider.id))
    expect(await found(reader)).to.deep.equal([])
  })

  it("takes none of a full key's places from its own providers, and is paged after them", async () => {
    simulation = await network(8, { options: { limits: { providersPerKey: 3 } } })
    const providers = simulation.nodes.slice(0, 3)
    for (const guest of simulation.nodes.slice(3)) await vouch(simulation.nodes[0], guestAt('here', guest.id))
    for (const provider of providers) await simulation.settle(provider.provide(key))
    const all = await found(simulation.nodes[7])
    expect(all.slice(0, 3).map(({ id }) => id)).to.have.members(providers.map(({ id }) => id))
    expect(all.slice(3).map(({ vouchedBy }) => vouchedBy)).to.deep.equal(Array(3).fill(simulation.nodes[0].id))
  })

  it('is believed only from those that are listed, and no other can replace theirs', async () => {
    simulation = await network(1)
    const [trusted] = simulation.nodes
    for (let i = 0; i < 4; i++) await simulation.add({ options: { vouchers: [trusted.id] }, contact: trusted })
    const [reader, stranger] = [simulation.nodes[1], await addClient(simulation)]
    await simulation.run(seconds(20))
    await vouch(stranger, guestAt('false'))
    await vouchForPeer(stranger, guestAt('false'))
    expect(await found(reader)).to.deep.equal([])
    expect(await outcomeOf(simulation, reader.findPeer(GUEST))).to.equal('NotFoundError')

    await vouch(trusted, guestAt('true'))
    await simulation.run(seconds(5))
    await vouch(stranger, guestAt('false'))
    await simulation.run(minutes(2))
    expect(await found(reader)).to.deep.equal([{ ...guestAt('true'), vouchedBy: trusted.id }])
  })

  it("counts against the gateway's quota, and not its guest's", async () => {
    simulation = await network(3, { options: { limits: { authorBytes: 4000 } } })
    const [gateway, guest] = simulation.nodes
    const limits = new Set()
    const stored = await simulation.settle(gateway.call({}, call =>
      gateway.overlay.vouchForProvider(guestAt('here', guest.id), keysNamed(40), call, (_, { limit }) => limits.add(limit))))
    expect(stored).to.be.within(1, 39)
    expect([...limits]).to.deep.equal(['authorBytes'])
    await simulation.settle(guest.provide(key))
  })

  it('is refused when it has been altered, or is passed off as another kind', async () => {
    simulation = await network(2)
    const [holder, sender] = simulation.nodes
    const fields = { kind: 'vouchedProvider', about: GUEST, addresses: [fromText('here')] }
    const outcome = async (signed, changed) => {
      const { keys, shared } = await signBatch(sender.overlay.parts.context, [key], 1, false, signed)
      const write = { records: [], authors: [], handOver: false, batch: { keys, shared: { ...shared, ...changed } } }
      const { answer } = await ask(simulation, sender, holder, { query: newQuery('write', pointOf(key), { write, poll: 'self', nonce: new Uint8Array(16) }) })
      return answer.attestations[0].verdict[0]
    }
    for (const changed of [{ about: holder.id }, { addresses: [fromText('there')] }, { kind: 'provider', about: undefined, addresses: [] }]) {
      expect(await outcome(fields, changed)).to.equal(Outcome.invalid)
    }
    for (const signed of [{ about: undefined }, { about: 'no id' }, { withdrawn: true }]) expect(await outcome({ ...fields, ...signed }, {})).to.equal(Outcome.invalid)
    expect(await outcome({}, { about: GUEST })).to.equal(Outcome.invalid)
    expect(await outcome(fields, {})).to.equal(Outcome.stored)
  })

  it("does not sign a /signed/ value that is handed in, which would make it the gateway's own", async () => {
    simulation = await network(2)
    const [gateway] = simulation.nodes
    const error = await failure(simulation, gateway.call({}, call => gateway.overlay.putOnce(fromText(`/signed/${gateway.id}/name`), fromText('forged'), call)))
    expect(error.name).to.equal('InvalidRecordError')
  })
})
