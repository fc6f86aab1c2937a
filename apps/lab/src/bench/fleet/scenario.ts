import { SeededRandom } from '@shingle/sim'
import { percentile } from '../../statistics.ts'
import { timingsOf } from '../statistics.ts'
import { leftOut } from './site.ts'
import type { Site, Usage } from './site.ts'
import type { Sample, Timings } from '../statistics.ts'

const CALLS_AT_ONCE = 4
const HEALED_WITHIN_MS = 300_000

export interface FleetPlan {
  nodes: number
  lookups: number
  joinsAtOnce: number
  restSeconds: number
  seed: number
  /** When each node is started at the earliest, so that a second run can keep the pace of a first. */
  startsMs?: number[]
}

export interface Time {
  now(): number
  sleep(delayMs: number): Promise<unknown>
  note(message: string): void
}

interface Calls {
  provides: Timings & { maxMs: number }
  lookups: Timings & { maxMs: number, meanHops: number, p99Hops: number }
}

type Census = Record<'nodes' | 'leftOut' | 'digits' | 'meanLinks' | 'mostLinks', number>

export interface FleetReport {
  growth: Record<'seconds' | 'dials' | 'linksAdded' | 'dialsPerLink', number> & Partial<Record<'cpuSecondsPerJoin' | 'residentMBPerNode' | 'heapMBPerNode', number>>
  grown: Census
  before: Calls
  after: Calls
  healed: Census & { seconds: number }
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0)

/** Runs the jobs in their order, so many at a time. */
async function inLanes (jobs: Array<() => Promise<unknown>>, lanes: number): Promise<void> {
  const queue = jobs.values()
  await Promise.all(Array.from({ length: lanes }, async () => {
    for (const job of queue) await job()
  }))
}

/** What a fleet goes through, whether real or simulated. Node `n` is at site `n` modulo their number. */
export class Scenario {
  readonly startsMs: number[] = []
  private readonly random: SeededRandom
  private readonly contents: Array<{ key: string, provider: number }> = []
  private living: number[] = []

  constructor (private readonly sites: Site[], private readonly plan: FleetPlan, private readonly time: Time) {
    this.random = new SeededRandom(plan.seed)
  }

  async run (): Promise<FleetReport> {
    const { sites, time } = this
    const growth = await this.grow()
    const grown = await this.census(sites)
    time.note(`${JSON.stringify(growth)}: providing and looking up`)
    const before = await this.call('before')

    const survivors = sites.slice(0, sites.length * 3 / 4)
    time.note('killing a quarter')
    const killedAt = time.now()
    const killing = Promise.all(sites.slice(survivors.length).map(site => site.kill()))
    this.living = this.living.filter(node => survivors.includes(this.siteOf(node)))
    const [after] = await Promise.all([this.call('after'), killing])

    let healed = await this.census(survivors)
    while (healed.leftOut > 0 && time.now() - killedAt < HEALED_WITHIN_MS) healed = await time.sleep(1000).then(() => this.census(survivors))
    return { growth, grown, before, after, healed: { ...healed, seconds: (time.now() - killedAt) / 1000 } }
  }

  private siteOf (node: number): Site {
    return this.sites[node % this.sites.length]
  }

  /** Dials and CPU time are counted to the end of the rest, so that they take in whatever the joins have left to do. */
  private async grow (): Promise<FleetReport['growth']> {
    const { plan: { nodes, joinsAtOnce, restSeconds, startsMs }, time, random } = this
    const usage = async (): Promise<(name: keyof Usage) => number> => {
      const all = await Promise.all(this.sites.map(site => site.usage()))
      return name => sum(all.map(one => one[name] ?? NaN))
    }
    const atFirst = await usage()
    const startedAt = time.now()
    const addresses: Array<Promise<string>> = []
    let linksAdded = 0
    const add = async (node: number): Promise<string> => {
      // One that has long been there, so that both kinds of fleet choose the same.
      const contact = addresses.at(random.below(Math.max(1, node - 2 * joinsAtOnce)))
      await time.sleep(Math.max(0, startedAt + (startsMs?.[node] ?? 0) - time.now()))
      this.startsMs[node] = time.now() - startedAt
      const address = await this.siteOf(node).start(node)
      const links = contact === undefined ? 0 : await this.siteOf(node).join(node, await contact)
      linksAdded += links
      if ((node + 1) % 100 === 0) {
        const total = await usage()
        time.note(`${node + 1} nodes, after ${total('dials')} dials for ${linksAdded} links, and ${Math.round(total('cpuMs') / 1000)} CPU-seconds`)
      }
      return address
    }
    this.living = [...Array(nodes).keys()]
    await inLanes(this.living.map(node => () => (addresses[node] = add(node))), joinsAtOnce)
    const seconds = (time.now() - startedAt) / 1000
    await time.sleep(1000 * restSeconds)

    const total = await usage()
    const dials = total('dials')
    const cpuSecondsPerJoin = (total('cpuMs') - atFirst('cpuMs')) / 1000 / nodes
    const costs = { cpuSecondsPerJoin, residentMBPerNode: total('residentBytes') / 1e6 / nodes, heapMBPerNode: total('heapBytes') / 1e6 / nodes }
    return { seconds, dials, linksAdded, dialsPerLink: dials / linksAdded, ...Number.isNaN(cpuSecondsPerJoin) ? {} : costs }
  }

  private async census (sites: Site[]): Promise<Census> {
    const standings = (await Promise.all(sites.map(site => site.standings()))).flat()
    const links = standings.map(({ links }) => links)
    const digits = percentile(standings.map(({ digits }) => digits), 0.5)
    return { nodes: standings.length, leftOut: leftOut(standings).length, digits, meanLinks: sum(links) / links.length, mostLinks: Math.max(...links) }
  }

  /** Every node provides a key. The first time, lookups follow. The second time they are mixed in, for the keys of the living and the dead. */
  private async call (round: 'before' | 'after'): Promise<Calls> {
    const { random, living, contents, plan: { seed, lookups: count } } = this
    const provides: Sample[] = []
    const lookups: Array<Sample & { hops: number }> = []
    const fresh = living.map(provider => ({ key: `${round} ${seed} ${provider}`, provider }))
    if (round === 'before') contents.push(...fresh)
    const providing = fresh.map(({ key, provider }) => async () => provides.push(await this.siteOf(provider).provide(provider, key)))
    const looking = Array.from({ length: count }, () => {
      const { key, provider } = random.pick(contents)
      const asker = random.pick(living.filter(node => node !== provider))
      return async () => lookups.push(await this.siteOf(asker).lookUp(asker, key, provider))
    })
    const mixed = [...providing, ...looking]
    for (const jobs of round === 'before' ? [providing, looking] : [random.sample(mixed, mixed.length)]) await inLanes(jobs, CALLS_AT_ONCE)

    const timings = (samples: Sample[]): Calls['provides'] => ({ ...timingsOf(samples), maxMs: Math.max(...samples.map(({ durationMs }) => durationMs)) })
    const hops = lookups.filter(({ succeeded }) => succeeded).map(({ hops }) => hops)
    return { provides: timings(provides), lookups: { ...timings(lookups), meanHops: sum(hops) / hops.length, p99Hops: percentile(hops, 0.99) } }
  }
}
