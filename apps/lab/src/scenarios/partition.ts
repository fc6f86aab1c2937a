import { fromText, toText } from '@shingle/overlay'
import { RingObserver, minutes, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { positiveNumber } from '../flags.ts'
import { mean } from '../statistics.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { Workload, share } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'
import type { Provided } from './workload.ts'
import type { SimNode } from '@shingle/sim'

const MINORITY = 0.3
const KEYS = 100
const CHECK_EVERY_MS = seconds(10)
const GIVE_UP_MS = minutes(10)

export const partition: Scenario<NetworkFlags & { minutes: number }> = {
  name: 'partition',
  description: 'a 30/70 cut, with writes, overwrites and withdrawals on both sides, and then the merge',
  defaultNodes: 1000,
  options: [new Option('--minutes <m>', 'how long the cut lasts').argParser(positiveNumber).default(60), tablesOption('prefilled')],

  async run (flags, progress) {
    const simulation = newSimulation(flags, { options: { validators: { lab: () => {} } }, experiments: { noRenewal: true } })
    const method = await build(simulation, flags, 'prefilled', progress)
    const workload = new Workload(simulation)
    await workload.provideMany(2 * KEYS)
    await simulation.run(seconds(40))

    const order = simulation.random.sample(simulation.nodes, Infinity)
    const sides = [order.slice(0, Math.ceil(MINORITY * order.length)), order.slice(Math.ceil(MINORITY * order.length))]
    simulation.partition(sides[0])
    await pass(simulation, minutes(flags.minutes) / 2, 'cut', progress)

    const withdrawn = workload.provided.splice(KEYS)
    for (const { key, provider } of withdrawn) workload.track((order.find(({ id }) => id === provider) as SimNode).withdraw(key))
    const names = Array.from({ length: KEYS }, (_, i) => fromText(`/lab/${i}`))
    const written: Provided[][] = [[], []]
    for (const [turn, text] of ['older', 'newer'].entries()) {
      for (const [i, name] of names.entries()) {
        workload.track(workload.joinedNode(sides[(i + turn) % 2]).put(name, fromText(text)))
        workload.provide(workload.joinedNode(sides[turn]), workload.newKey(), written[turn])
      }
      await workload.finish()
    }
    for (const [side, keys] of written.entries()) {
      for (const key of keys) workload.lookUp(workload.joinedNode(sides[side]), key)
    }
    await workload.finish()
    const foundDuringCut = share(workload.lookups, 'found')
    workload.provided.push(...written.flat())
    await pass(simulation, minutes(flags.minutes) / 2, 'still cut', progress)

    /** Asks random nodes for everything. */
    const check = async (): Promise<{ found: number, newerWon: number, stayedWithdrawn: number }> => {
      workload.lookups = []
      for (const key of workload.provided) workload.lookUp(undefined, key)
      const [newer, gone] = await simulation.settle(Promise.all([
        Promise.all(names.map(name => simulation.anyNode().get(name).then(value => toText(value) === 'newer', () => false))),
        Promise.all(withdrawn.map(({ key }) => simulation.anyNode().findProviders(key).then(ids => ids.length === 0, () => false)))
      ]))
      await workload.finish()
      return { found: share(workload.lookups, 'found'), newerWon: mean(newer.map(Number)), stayedWithdrawn: mean(gone.map(Number)) }
    }

    simulation.partition([])
    const healedAt = simulation.clock.elapsed()
    let mergeSeconds: number | null = null
    while (mergeSeconds === null && simulation.clock.elapsed() - healedAt < GIVE_UP_MS) {
      await simulation.run(CHECK_EVERY_MS)
      const checkedAt = simulation.clock.elapsed()
      progress('merging', (checkedAt - healedAt) / minutes(2))
      // The observer looks first, so that our own lookups do not do the merging.
      const whole = new RingObserver(simulation.nodes).coverViolations().length === 0 && (await workload.recordsKept()).recordsOnWholeCover >= 0.99
      if (whole && Object.values(await check()).every(value => value === 1)) mergeSeconds = (checkedAt - healedAt) / 1000
    }
    return { mergeSeconds, ...await workload.recordsKept(), ...await check(), foundDuringCut, failedWrites: workload.failedWrites, ...method }
  }
}
