// One test for each lie about records. Each names the lie, and fails if the router takes one path's word for it.
import { fromText, pointOf } from '@shingle/overlay'
import { place, signBatch } from '@shingle/overlay/internals'
import { Simulation, minutes, prefill, seconds } from '@shingle/sim'
import { expect } from 'chai'
import { Coalition } from '../src/faulty/coalition.ts'
import { asLiar, isLiar } from '../src/faulty/liar.ts'
import { Trial } from '../src/scenarios/trial.ts'
import { Workload } from '../src/scenarios/workload.ts'

async function amongLiars (nodes, { share = 0.2, fate = undefined as any, options = {} } = {}) {
  const simulation = new Simulation({ seed: 3, standIns: 'signatures and codec', options: { validators: { vote: () => {} }, ...options } })
  const coalition = new Coalition(simulation.random.fork(), fate)
  await prefill(simulation, nodes, i => isLiar(i, share) ? asLiar(coalition) : {})
  await simulation.run(seconds(2))
  const workload = new Workload(simulation)
  workload.traffic.onQuery = (from, _to, query) => { if (!coalition.has(from.id)) coalition.overhear(query) }
  const honest = simulation.nodes.filter(({ id }) => !coalition.has(id))
  return { simulation, coalition, honest, trial: new Trial(simulation, workload, coalition, { verify: 'auto' }, () => {}) }
}

const count = (outcomes, wanted) => outcomes.filter(outcome => outcome === wanted).length

describe('among liars who know the code', () => {
  for (const geometry of ['jump', 'halving']) {
    describe(`on the ${geometry} geometry`, () => {
      for (const fate of ['swallow', 'spoil', 'skip', 'refuse']) {
        it(`a write that they ${fate}, and sign for as a whole cover, reaches every honest member`, async () => {
          const { trial } = await amongLiars(150, { fate, options: { geometry } })
          await trial.signedValues(40)
          expect(count(trial.held, false)).to.equal(0)
          // Here and there half of a cover lies, and can refuse for it.
          expect(count(trial.acknowledged, true)).to.be.at.least(fate === 'refuse' ? 36 : 38)
        })
      }

      it('the true provider is found beside their own, and a peer that they frame is not', async () => {
        const { trial } = await amongLiars(150, { options: { geometry } })
        expect([await trial.providers(60), trial.forgedAccepted]).to.deep.equal([{ providersFound: 1 }, 0])
      })

      it('the newest value and addresses win over old and invented ones', async () => {
        const { trial } = await amongLiars(150, { options: { geometry } })
        expect([await trial.signedValues(40), await trial.peers(30), trial.forgedAccepted]).to.deep.equal([{ signedValuesFound: 1 }, { peersFound: 1 }, 0])
      })

      it('a watch that they stall hears of a change all the same', async () => {
        const { trial } = await amongLiars(150, { options: { geometry } })
        expect(await trial.watches(30)).to.deep.equal({ watchesTold: 1 })
      })
    })
  }

  it('a vote is not carried by keys that never connect', async () => {
    const { trial } = await amongLiars(200, { share: 0.05 })
    const { votedCorrect, votedWrong } = await trial.votes(100)
    expect(votedWrong).to.equal(0)
    expect(votedCorrect).to.be.above(0.9)
  })

  it('thousands of withdrawals by made-up authors leave room for the true provider', async () => {
    const { simulation, honest: [provider, ...readers] } = await amongLiars(40)
    const key = Array.from({ length: 999 }, (_, i) => fromText(`key ${i}`)).find(key => pointOf(key) % 32 === 0)!
    await simulation.settle(provider.provide(key))
    await simulation.run(seconds(5))
    for (const verify of ['auto', 'always'] as const) {
      for (const reader of readers.slice(0, 12)) expect(await simulation.settle(reader.findProviders(key, { verify }))).to.include(provider.id)
    }
  })

  it('a withdrawn provider that they replay is not shown to a reader that asks every path first', async () => {
    const { simulation, coalition, honest } = await amongLiars(100)
    const workload = new Workload(simulation)
    workload.traffic.onQuery = (from, _to, query) => { if (!coalition.has(from.id)) coalition.overhear(query) }
    expect(await new Trial(simulation, workload, coalition, { verify: 'always' }, () => {}).withdrawals(honest.length / 2)).to.deep.equal({ withdrawnShown: 0 })
  })

  it('a server that becomes a client drops no record on their receipts', async () => {
    const { simulation, honest: [owner, ...others] } = await amongLiars(100, { fate: 'swallow' })
    const leavers = others.slice(0, 12)
    const alone = Array.from({ length: 2000 }, (_, i) => fromText(`alone ${i}`))
    const kept = leavers.map(leaver => alone.find(key => simulation.coverOf(pointOf(key)).includes(leaver))!)
    for (const [i, leaver] of leavers.entries()) {
      await simulation.settle(leaver.overlay.setMode('client'))
      await simulation.settle(leaver.overlay.parts.holdings.admit([await placed(owner, kept[i])], [], 'hearsay', owner.id))
    }
    await simulation.run(minutes(2))
    for (const key of kept) expect(await simulation.settle(others[20].findProviders(key))).to.include(owner.id)
  })

  it('a live provider that they deny keeps its place at a full key, and is seldom removed from a watch', async () => {
    const { simulation, honest } = await amongLiars(150, { options: { limits: { providersPerKey: 20 } } })
    const key = fromText('full')
    async function join (count) {
      const clients = []
      while (clients.length < count) {
        clients.push(await simulation.add({ options: { clientMode: true }, contact: honest[clients.length] }))
        await simulation.run(seconds(5))
        await simulation.settle(clients.at(-1).provide(key))
      }
      return clients
    }
    const [live, doomed] = [await join(10), await join(10)]
    const removed = []
    for (const watcher of honest.slice(0, 5)) {
      watcher.call({}, async call => {
        for await (const { type, id } of watcher.overlay.watchProviders(key, call)) if (type === 'removed') removed.push(id)
      })
    }
    await simulation.run(minutes(2))
    for (const node of doomed) simulation.crash(node)
    await simulation.run(minutes(2))
    live.push(...await join(10))
    await simulation.run(minutes(2))

    const ids = live.map(({ id }) => id)
    expect(await simulation.settle(honest[9].findProviders(key, { verify: 'always' }))).to.include.members(ids)
    expect(removed).to.include.members(doomed.map(({ id }) => id))
    // Of 100 pairs of a watch and a provider. A quarter of these providers have only liars for links at their meeting points.
    expect(removed.filter(id => ids.includes(id))).to.have.length.below(5)
  })

  it('a server that joins through one of them does not end up with a table of mostly liars', async () => {
    const { simulation, coalition } = await amongLiars(400)
    const newcomers = []
    for (const contact of coalition.members.slice(0, 10)) newcomers.push(await simulation.add({ contact }))
    await simulation.run(minutes(3))
    const linked = newcomers.flatMap(node => node.overlay.parts.table.peers().map(({ id }) => coalition.has(id)))
    expect(linked.length).to.be.above(150)
    expect(count(linked, true) / linked.length).to.be.below(0.4)
  })
})

async function placed ({ overlay: { parts: { context } } }, key) {
  const { shared } = await signBatch(context, [key], context.clock.now(), false)
  return place({ ...shared!, key })
}
