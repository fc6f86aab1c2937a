import { expect } from 'chai'
import fc from 'fast-check'
import { NEW_LIFE, step } from '../../src/membership/life.ts'

const ALONE = { knowsServer: false, knewServer: false, hasClients: false, isIntroducing: false, isFollowingClient: false }
const GREETING = { ...ALONE, isIntroducing: true }
const LINKED = { ...ALONE, knowsServer: true }

/** A life as "phase wanted reach failures". */
function lifeOf (text) {
  const [phase, wanted, state = 'unproven', failures = 0] = text.split(' ')
  return { phase, wanted, reach: { state, failures: Number(failures) } }
}

const failed = cause => ({ type: 'not-dialled-back', cause })

describe("a node's life", () => {
  for (const [from, event, company, to, ...actions] of [
    ['new client', { type: 'start', wanted: 'auto' }, ALONE, 'founding auto', 'serve'],
    ['new client', { type: 'start', wanted: 'server' }, ALONE, 'founding server', 'serve'],
    ['new client', { type: 'start', wanted: 'client' }, ALONE, 'joining client'],

    ['founding auto', 'introducing', GREETING, 'joining auto', 'stand-down'],
    ['founding auto', 'introducing', { ...GREETING, hasClients: true }, 'founding auto'],
    ['founding auto proven', 'introducing', GREETING, 'founding auto proven'],
    ['founding server', 'introducing', GREETING, 'founding server'],
    ['founding auto', 'first-server', LINKED, 'serving auto asking', 'ask-for-dial-back'],

    ['joining auto', 'company-changed', GREETING, 'joining auto'],
    ['joining auto', 'company-changed', ALONE, 'founding auto', 'serve'],
    ['joining auto', 'company-changed', { ...GREETING, hasClients: true }, 'founding auto', 'serve'],
    ['joining auto', 'company-changed', { ...GREETING, hasClients: true, isFollowingClient: true }, 'joining auto'],
    ['joining auto', 'company-changed', { ...ALONE, knewServer: true }, 'joining auto'],
    ['joining auto', 'company-changed', { ...ALONE, knewServer: true, hasClients: true }, 'founding auto', 'serve'],
    ['joining auto resting 5', 'first-server', LINKED, 'client auto asking', 'ask-for-dial-back'],
    ['joining client', 'first-server', LINKED, 'client client'],

    ['client auto asking', 'dialled-back', LINKED, 'serving auto proven', 'serve'],
    ['client client asking', 'dialled-back', LINKED, 'client client proven'],
    ['client auto asking', 'company-changed', LINKED, 'client auto asking'],
    ['client auto asking', failed('declined'), LINKED, 'client auto resting 1', 'rest'],
    ['client auto asking 1', failed('no-answer'), LINKED, 'client auto resting 1', 'rest'],
    ['client auto resting 1', 'company-changed', LINKED, 'client auto resting 1'],
    ['client auto resting 1', 'rested', LINKED, 'client auto asking 1', 'ask-for-dial-back'],
    ['client auto resting 4', 'company-changed', ALONE, 'founding auto resting 4', 'serve'],
    ['client client', 'company-changed', ALONE, 'joining client'],
    ['client client', { type: 'wanted', wanted: 'server' }, LINKED, 'serving server', 'serve'],
    ['client client', { type: 'move', index: 7 }, LINKED, 'client client'],

    ['serving auto proven', 'company-changed', ALONE, 'founding auto proven'],
    ['serving auto proven', 'addresses-changed', LINKED, 'serving auto asking', 'ask-for-dial-back'],
    ['serving auto asking 1', failed('declined'), LINKED, 'serving auto resting 2', 'rest'],
    ['serving auto asking 2', failed('declined'), LINKED, 'leaving auto resting 3', 'rest', 'hand-over'],
    ['serving auto asking', failed('no-address'), LINKED, 'leaving auto resting 3', 'rest', 'hand-over'],
    ['serving server asking 2', failed('declined'), LINKED, 'serving server resting 3', 'rest'],
    ['serving auto asking 2', failed('declined'), ALONE, 'founding auto resting 3', 'rest'],
    ['serving server', { type: 'wanted', wanted: 'client' }, LINKED, 'leaving client', 'hand-over'],

    ['leaving client', { type: 'wanted', wanted: 'server' }, LINKED, 'leaving server'],
    ['leaving server', 'handed-over', LINKED, 'serving server', 'serve'],
    ['leaving auto resting 3', 'handed-over', LINKED, 'client auto resting 3'],
    ['client client', 'stop', LINKED, 'stopped client'],
    ['stopped client', { type: 'wanted', wanted: 'server' }, LINKED, 'stopped client']
  ]) {
    const around = Object.keys(company).filter(name => company[name]).join(', ') || 'alone'
    it(`goes from "${from}" to "${to}" on ${typeof event === 'string' ? event : Object.values(event).join(' ')} (${around})`, () => {
      const [life, ...done] = step(lifeOf(from), typeof event === 'string' ? { type: event } : event, company)
      expect([life, done.map(({ type }) => type)]).to.deep.equal([lifeOf(to), actions])
    })
  }

  it('moves by handing over, taking the position, and serving there', () => {
    const [leaving, ...first] = step(lifeOf('serving auto proven'), { type: 'move', index: 7 }, LINKED)
    expect(first).to.deep.equal([{ type: 'hand-over' }])
    expect(step(leaving, { type: 'handed-over' }, LINKED)).to.deep.equal([lifeOf('serving auto proven'), { type: 'take-position', index: 7 }, { type: 'serve' }])
  })

  it('has calls wait only for the first dial-back of a client', () => {
    const callsWait = from => step(lifeOf(from), { type: 'company-changed' }, LINKED)[1].callsWait
    expect(['client auto', 'client auto unproven 1', 'serving auto'].map(callsWait)).to.deep.equal([true, false, false])
  })

  it('never serves twice, stops serving twice, or asks for two dial-backs at once, whatever happens', () => {
    const event = fc.oneof(
      fc.constantFrom('introducing', 'first-server', 'company-changed', 'addresses-changed', 'dialled-back', 'rested', 'handed-over').map(type => ({ type })),
      fc.constantFrom('auto', 'client', 'server').map(wanted => ({ type: 'wanted', wanted })),
      fc.constantFrom('no-address', 'declined', 'no-answer').map(failed),
      fc.constant({ type: 'move', index: 1 }))
    const company = fc.record({ knowsServer: fc.boolean(), hasClients: fc.boolean(), isIntroducing: fc.boolean(), isFollowingClient: fc.boolean() })
    fc.assert(fc.property(fc.array(fc.tuple(event, company), { minLength: 30, maxLength: 60 }), story => {
      let [life] = step(NEW_LIFE, { type: 'start', wanted: 'auto' }, ALONE)
      let [serving, asking] = [true, false]
      for (const [event, company] of story) {
        const isAnswer = event.type.endsWith('dialled-back')
        if ((isAnswer && !asking) || (event.type === 'handed-over' && life.phase !== 'leaving')) continue
        asking &&= !isAnswer
        const [next, ...actions] = step(life, event, company)
        life = next
        for (const { type } of actions) {
          if (type === 'ask-for-dial-back') expect(asking).to.equal(false)
          asking ||= type === 'ask-for-dial-back'
          if (!['serve', 'stand-down', 'hand-over'].includes(type)) continue
          expect(serving).to.equal(type !== 'serve')
          serving = !serving
        }
        expect(['founding', 'serving'].includes(life.phase)).to.equal(serving)
      }
    }), { seed: 1 })
  })
})
