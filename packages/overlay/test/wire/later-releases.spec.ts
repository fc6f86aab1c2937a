import { fromText, pointOf } from '@shingle/overlay'
import { Outcome, newQuery, signBatch, signRecord } from '@shingle/overlay/internals'
import { expect } from 'chai'
import { seconds } from '@shingle/sim'
import { addClient, asFirstRelease, ask, keyNamed, network, sentTo } from '../support.ts'

const UNKNOWN = 9
const key = fromText('/note/a')
const options = { validators: { note: () => {} } }

describe('what a later release may send', () => {
  let simulation, server, old, later, record

  beforeEach(async () => {
    simulation = await network(3, { options })
    server = simulation.nodes[0]
    old = await simulation.add({ wrap: asFirstRelease })
    await simulation.run(seconds(10))
    later = await addClient(simulation)
    await simulation.run(seconds(2))
    record = await signRecord(later.overlay.parts.context, { kind: 'value', key, stamp: 1, value: fromText('known') })
  })

  const write = fields => ({
    query: newQuery('write', pointOf(key), { write: { records: [], authors: [], handOver: false, ...fields }, poll: 'all', nonce: new Uint8Array(16) })
  })
  const verdicts = ({ answer }) => Object.fromEntries(answer.attestations.map(({ signer, verdict }) => [signer, [...verdict]]))
  const kindsIn = bodies => bodies
    .flatMap(({ query, answer }) => [query?.write?.records, query?.write?.authors, query?.write?.batch?.shared, answer?.records, answer?.authors].flat())
    .filter(Boolean).map(({ kind }) => kind)

  /** From now on, every answer of these nodes starts with a record of an unknown kind. */
  function padAnswers (nodes) {
    const stranger = { ...record, kind: UNKNOWN, author: server.id }
    for (const { host } of nodes) {
      const send = host.send.bind(host)
      host.send = (to, frame) => {
        const answer = frame.body?.answer
        if (answer === undefined || to === old.id) return send(to, frame)
        const padded = { ...answer, records: [stranger, ...answer.records], authors: [stranger, ...answer.authors] }
        send(to, { ...frame, body: { answer: padded } })
      }
    }
  }

  for (const field of ['operation', 'poll']) {
    it(`costs only its request when the ${field} is unknown`, async () => {
      const query = newQuery('getValue', pointOf(key), { key })
      const passedOn = sentTo(simulation, old)
      for (const walk of [undefined, { waypoint: 1, steps: 1, majority: true }]) {
        expect((await ask(simulation, later, server, { query: { ...query, walk, [field]: UNKNOWN } })).refusal.code).to.equal('unsupported')
      }
      expect(passedOn.filter(body => body.query !== undefined)).to.deep.equal([])
      expect(await ask(simulation, later, server, { query })).to.have.property('answer')
    })
  }

  it('costs only its record when a kind is unknown, and the first release is not sent that kind', async () => {
    const passedOn = sentTo(simulation, old)
    const unknown = { ...record, kind: UNKNOWN, key: fromText('/later/a') }
    const reply = await ask(simulation, later, server, write({ records: [unknown, record], authors: [unknown] }))

    expect(Object.values(verdicts(reply))).to.deep.equal(Array(4).fill([Outcome.unsupported, Outcome.stored]))
    expect(kindsIn(passedOn)).to.deep.equal(['value', 'value'])
    expect(await simulation.settle(old.get(key))).to.deep.equal(record.value)
  })

  it('costs only its batch when that is of an unknown kind', async () => {
    const passedOn = sentTo(simulation, old)
    const { keys, shared } = await signBatch(later.overlay.parts.context, [keyNamed(1)], 1, false)
    const reply = await ask(simulation, later, server, write({ records: [record], batch: { keys, shared: { ...shared, kind: UNKNOWN } } }))

    expect(verdicts(reply)[server.id]).to.deep.equal([Outcome.stored, Outcome.unsupported])
    expect(verdicts(reply)[old.id][0]).to.equal(Outcome.stored)
    expect(kindsIn(passedOn)).not.to.include(UNKNOWN)
  })

  it('does not hide the records that follow one of an unknown kind in an answer', async () => {
    await simulation.settle(old.provide(keyNamed(1)))
    simulation.crash(old)
    padAnswers(simulation.nodes)
    expect(await simulation.settle(later.findProviders(keyNamed(1)))).to.deep.equal([old.id])
  })

  it('is left out of an answer that is passed back to the first release', async () => {
    await simulation.settle(later.put(key, fromText('a')))
    padAnswers(simulation.nodes.filter(node => node !== server))
    const passedBack = sentTo(simulation, old)
    await ask(simulation, old, server, { query: newQuery('getValue', pointOf(key), { key, poll: 'all', nonce: new Uint8Array(16) }) })
    expect(kindsIn(passedBack)).to.deep.equal(['value'])
  })

  it('may name capabilities that we do not know', async () => {
    const hello = { index: 0, addresses: [], settings: [], introduction: false, contacts: [], capabilities: ['from-the-future', 'own-limits'] }
    expect((await ask(simulation, later, server, { hello })).hello.capabilities).to.deep.equal(['unknown-values', 'own-limits', 'bridges', 'vouching'])
    expect([...server.overlay.parts.links.peers.get(later.id).terms.capabilities]).to.deep.equal(['own-limits'])
  })
})

describe('a body that is two messages', () => {
  const query = newQuery('findProviders', pointOf(keyNamed(1)), { key: keyNamed(1) })
  const hello = { index: 7, addresses: [], settings: [], introduction: false, contacts: [], capabilities: [] }

  for (const other of [{ probe: { viewSum: 0 } }, { hello }, { leave: {} }, { cancel: 1 }, { working: false }]) {
    it(`is refused, and neither is served, when it is a query and a ${Object.keys(other)}`, async () => {
      const simulation = await network(2)
      const [server, sender] = simulation.nodes
      expect((await ask(simulation, sender, server, { query, ...other })).refusal?.code).to.equal('malformed')
      expect(server.overlay.parts.links.peers.get(sender.id)).to.include({ open: true, index: 0 })
    })
  }
})
