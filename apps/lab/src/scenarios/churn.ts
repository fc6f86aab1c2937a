import { hours, minutes, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { positiveNumber } from '../flags.ts'
import { largest, percentile } from '../statistics.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import { CHURN_MODELS, Population } from './population.ts'
import { Workload, share } from './workload.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'

const KEYS = 500
/** For the nodes' estimates of the failure rate to take shape. */
const WARM_UP_MS = minutes(10)
const LOOKUPS_PER_SECOND = 3
const SECONDS_PER_WRITE = 5
/** A node that has no server after this long counts as unjoined. */
const JOINING_MS = minutes(1)

type Flags = NetworkFlags & { model: keyof typeof CHURN_MODELS, hours: number, startHour?: number, watch?: number, probe?: number }

export const churn: Scenario<Flags> = {
  name: 'churn',
  description: 'nodes come and die without a word, while others write and read; owners do not renew',
  defaultNodes: 2000,
  options: [
    new Option('--model <name>', 'how long nodes live').choices(Object.keys(CHURN_MODELS)).default('gnutella'),
    new Option('--hours <h>', 'how long to measure, up to 40: a day is 24').argParser(positiveNumber).default(1),
    new Option('--start-hour <h>', 'when in the day to start; deaths peak at 6 (default: 0, the mean rate)').argParser(positiveNumber),
    new Option('--watch <seconds>', 'fix the period of the close watch, in place of self-tuning').argParser(positiveNumber),
    new Option('--probe <seconds>', 'fix the period of the other probes, in place of self-tuning').argParser(positiveNumber),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const { model, watch, probe } = flags
    if (flags.hours > 40) throw new Error('--hours can be at most 40: records that nobody renews expire at 48')
    const fixedPeriods = watch === undefined && probe === undefined ? undefined : { watchMs: seconds(watch ?? 30), probeMs: seconds(probe ?? 900) }
    const simulation = newSimulation(flags, { experiments: { noRenewal: true, fixedPeriods } })
    const method = await build(simulation, flags, 'prefilled', progress)
    const workload = new Workload(simulation)
    const { traffic } = workload
    await workload.provideMany(KEYS)
    const population = new Population(simulation, CHURN_MODELS[model], flags.nodes, hours(flags.startHour ?? 0) - WARM_UP_MS)
    await pass(simulation, WARM_UP_MS, 'warming up', progress, () => population.step())

    const startedAt = simulation.clock.elapsed()
    traffic.upkeep = traffic.copiedBytes = simulation.network.dials = population.deaths = 0
    let nodeSeconds = 0
    let [writes, unjoined] = [0, 0]
    const marks = [{ upkeep: 0, nodeSeconds }]
    await pass(simulation, hours(flags.hours), 'churning', progress, async () => {
      await population.step()
      if (simulation.clock.elapsed() - startedAt >= hours(marks.length)) marks.push({ upkeep: traffic.upkeep, nodeSeconds })
      nodeSeconds += simulation.nodes.length
      for (let i = 0; i < LOOKUPS_PER_SECOND; i++) workload.lookUp()
      const second = (simulation.clock.elapsed() - startedAt) / seconds(1)
      if (second % SECONDS_PER_WRITE === 0) workload.provide()
      writes += Number(second % SECONDS_PER_WRITE === 0)
      if (second % 60 === 0) unjoined = Math.max(unjoined, simulation.nodes.filter(node => !node.overlay.joined && population.ageMs(node) > JOINING_MS).length)
    })
    const { upkeep, copiedBytes } = traffic
    const { dials } = simulation.network
    marks.push({ upkeep, nodeSeconds })
    await workload.finish()

    const { lookups } = workload
    const byHour = Array.from({ length: Math.ceil(flags.hours) }, (_, hour) => lookups.filter(lookup => Math.floor((lookup.startedAt - startedAt) / hours(1)) === hour))
    const statuses = simulation.nodes.map(node => node.status())
    return {
      model,
      hours: flags.hours,
      periods: fixedPeriods === undefined ? 'self-tuned' : 'fixed',
      lookups: lookups.length,
      found: share(lookups, 'found'),
      writes,
      failedWrites: workload.failedWrites,
      mostUnjoinedAtOnce: unjoined,
      metSilentPeer: share(lookups, 'metSilentPeer'),
      metSilentPeerWorstHour: largest(byHour.filter(hour => hour.length > 0).map(hour => share(hour, 'metSilentPeer'))),
      upkeepPerNodeSecond: upkeep / nodeSeconds,
      dialsPerNodeSecond: dials / nodeSeconds,
      upkeepWorstHour: largest(marks.slice(1).map((mark, i) => (mark.upkeep - marks[i].upkeep) / (mark.nodeSeconds - marks[i].nodeSeconds))),
      copiedBytesPerNodeSecond: copiedBytes / nodeSeconds,
      ...await workload.recordsKept(),
      failuresPerHour: population.deaths / nodeSeconds * 3600,
      estimatedFailuresPerHour: percentile(statuses.map(status => status.failuresPerHour), 0.5),
      watchSeconds: percentile(statuses.map(status => status.watchPeriodMs / 1000), 0.5),
      probeSeconds: percentile(statuses.map(status => status.probePeriodMs / 1000), 0.5),
      ...method
    }
  }
}
