import { expect } from 'chai'
import { provesAbsence, secondReadStep } from '../../src/asker/read-plan.ts'
import { count } from '../../src/asker/votes.ts'
import { nextWriteStep, openingSteps } from '../../src/asker/write-plan.ts'
import { scaleOf } from '../../src/ring/scale.ts'
import { newQuery } from '../../src/wire/bodies.ts'

const scale = scaleOf(64)
const named = (prefix, length) => Array.from({ length }, (_, i) => ({ id: `${prefix}${i}`, position: i, responsive: true, isChosen: true, nearestMs: 50 }))
const pathsBy = peers => peers.map(first => ({ first, aim: 0, isMember: false }))
const paths = { usual: pathsBy(named('usual', 6)), members: pathsBy(named('member', 1)), spare: pathsBy(named('spare', 2)), knowsCover: false, isLinkedToMost: false }
const shown = step => step?.sends.map(({ by, paths, members }) => `${by} ${(paths ?? members)?.length ?? ''}`.trim()).join(', ')

describe('the plan of a write', () => {
  const query = newQuery('write', 100, { poll: 'quorum', write: { records: [], authors: [], handOver: false } })
  const outset = { query, verify: 'auto', self: { position: 0, scale }, isMember: false, linked: [], paths, spareCopies: 100 }

  for (const [situation, facts, expected] of [
    ['is far from the cover', {}, 'route, roll-call 6'],
    ['trusts one member', { verify: 'never' }, 'route'],
    ['trusts nobody', { verify: 'always' }, 'paths 9'],
    ['is linked to half of the cover', { linked: named('linked', 5) }, 'route, roll-call 6'],
    ['is linked to most of it', { linked: named('linked', 6) }, 'links 6, route, roll-call 6'],
    ['is linked to a crowd', { linked: named('linked', 61) }, 'route, roll-call 6'],
    ['has a slow uplink', { linked: named('linked', 6), spareCopies: 0 }, 'route, roll-call 6']
  ]) {
    it(`opens with "${expected}" for a writer that ${situation}`, () => {
      expect(openingSteps({ ...outset, ...facts }).map(shown)).to.deep.equal([expected])
    })
  }

  const headway = { followUps: 1, hasResolved: true, isUnanswered: false, signedTags: [], spareCopies: 100, hasCarried: () => false, hasClaimed: () => false, lackBy: () => 'none' }
  it('sends a large write again for a few members only if the first poll must have heard them', () => {
    const records = [{ key: Uint8Array.of(), value: new Uint8Array(4096), addresses: [], author: '', signature: Uint8Array.of() }]
    const large = { ...outset, query: { ...query, write: { ...query.write, records } } }
    expect([false, true].map(wasHanded => shown(nextWriteStep(large, { ...headway, wasHanded, lackBy: () => 'some' })))).to.deep.equal([undefined, 'paths 6'])
  })

  const isFirst = path => path === paths.usual[0]
  for (const [situation, heard, expected] of [
    ['every member that any path names has signed', {}, undefined],
    ['one path names a member that has not', { lackBy: path => isFirst(path) ? 'some' : 'none' }, 'paths 1'],
    ['that path has carried it already', { lackBy: () => 'some', hasCarried: () => true }, undefined],
    ['the first poll may only have ended early', { followUps: 0, lackBy: () => 'some' }, 'route'],
    ['only one path says that it is stored', { hasResolved: false, hasClaimed: isFirst }, 'paths 5'],
    ['no usual path has answered', { hasResolved: false, isUnanswered: true, hasCarried: path => paths.usual.includes(path) }, 'paths 3']
  ]) {
    it(`${expected === undefined ? 'ends' : `goes on with "${expected}"`} when ${situation}`, () => {
      expect(shown(nextWriteStep(outset, { ...headway, ...heard }))).to.equal(expected)
    })
  }
})

describe('the plan of a read', () => {
  const read = { query: newQuery('getValue', 100), verify: 'auto', paths }

  it('asks more only if the first answers leave a doubt', () => {
    const after = heard => shown(secondReadStep(read, { progress: 'found', answered: 6, unsure: [], hasOwn: false, ...heard }))
    expect([after({}), after({ progress: 'lacking' }), after({ progress: 'contested' }), after({ answered: 0 })])
      .to.deep.equal([undefined, 'paths 1', 'paths 3', 'paths 3, route'])
  })

  it('asks the spare paths if it has found nothing, and a path that it waited for is silent', () => {
    const far = { ...read, paths: { ...paths, usual: pathsBy(named('usual', 18)), members: [], spare: pathsBy(named('spare', 10)) } }
    const after = answered => shown(secondReadStep(far, { progress: 'lacking', answered, unsure: [], hasOwn: false }))
    expect([21, 20, 19, 18].map(after)).to.deep.equal(['paths 0', 'paths 0', 'paths 7', 'paths 7'])
  })

  it('takes an empty result for absence only from holders that would know', () => {
    const cases = [[0, 0, 'sure', false], [0, 0, 'sure', true], [0, 0, 'unsure', false], [4, 2, undefined, false], [5, 2, 'sure', false]]
    expect(cases.map(([others, sureOthers, own, isApart]) => provesAbsence({ others, sureOthers, own }, isApart))).to.deep.equal([true, false, false, true, false])
  })
})

describe('a vote', () => {
  const signers = named('signer', 10).map(({ id }) => id)
  const cast = (kind, ...sizes) => sizes.flatMap((length, i) => Array.from({ length }, () => ({ kind, verdict: `verdict ${i}`, signers })))

  it('is carried by a bare majority of members that we hear ourselves', () => {
    expect(count(cast('member', 6, 4), scale, 4).carried).to.equal('verdict 0')
  })

  it('is not carried by as many long paths as liars could hold', () => {
    expect([cast('path', 40, 20), cast('path', 58, 2), cast('path', 18)].map(votes => count(votes, scale, 4).carried)).to.deep.equal([undefined, 'verdict 0', 'verdict 0'])
  })

  it('is not carried by the paths that liars hold where they are most of the cover too', () => {
    expect([cast('path', 93, 15), cast('path', 74, 11)].map(votes => count(votes, scale, 4).carried)).to.deep.equal([undefined, undefined])
  })
})
