import { pointOf } from '@shingle/overlay'
import { RingObserver, Traffic } from '@shingle/sim'
import { mean, percentile } from '../statistics.ts'
import type { CallOptions, SimNode, Simulation } from '@shingle/sim'

export interface Provided {
  key: Uint8Array
  provider: string
}

export interface Lookup {
  startedAt: number
  found: boolean
  /** Of the path that brought the answer. */
  hops: number
  durationMs: number
  metSilentPeer: boolean
}

/** Provides keys and looks them up from random nodes, and keeps what happened. */
export class Workload {
  readonly provided: Provided[] = []
  readonly traffic: Traffic
  lookups: Lookup[] = []
  /** Writes that rejected, though their node lived. */
  failedWrites = 0
  private readonly running = new Map<number, Lookup>()
  private pending = 0

  constructor (private readonly simulation: Simulation) {
    this.traffic = new Traffic(simulation.network)
    const met = (point: number): void => {
      const lookup = this.running.get(point)
      if (lookup !== undefined) lookup.metSilentPeer = true
    }
    // The network sees frames sent to the dead. Dials to them only the node can tie to a lookup.
    this.traffic.onQuery = (from, to, query) => {
      if (!to.hears(from)) met(query.point)
    }
    simulation.onDetour = met
  }

  newKey (): Uint8Array {
    return this.simulation.random.bytes(34)
  }

  /** A random node, passing over those that are still looking for their first peer. */
  joinedNode (among: readonly SimNode[] = this.simulation.nodes): SimNode {
    let node = this.simulation.random.pick(among)
    for (let tries = 0; tries < 8 && !node.overlay.joined; tries++) node = this.simulation.random.pick(among)
    return node
  }

  provide (node: SimNode = this.joinedNode(), key: Uint8Array = this.newKey(), into: Provided[] = this.provided): void {
    this.track(node.provide(key).then(() => { into.push({ key, provider: node.id }) }, () => {
      if (this.simulation.isRunning(node)) this.failedWrites++
    }))
  }

  async provideMany (count: number): Promise<void> {
    for (let i = 0; i < count; i++) this.provide()
    await this.finish()
  }

  /** Starts one lookup of a first provider. It does not count if its own node stops before it ends. */
  lookUp (node: SimNode = this.joinedNode(), target: Provided = this.pickKey(), options: CallOptions = {}): void {
    const { clock } = this.simulation
    const point = pointOf(target.key)
    const lookup: Lookup = { startedAt: clock.elapsed(), found: false, hops: 0, durationMs: 0, metSilentPeer: false }
    this.running.set(point, lookup)
    const onEvent: CallOptions['onEvent'] = event => {
      if (event.type === 'answer') lookup.hops = event.hops
    }
    this.track(node.findProviders(target.key, { ...options, onEvent }, 1).catch(() => [] as string[]).then(providers => {
      if (this.running.get(point) === lookup) this.running.delete(point)
      // A provider would find itself with no help from the network.
      if (!this.simulation.isRunning(node) || node.id === target.provider) return
      lookup.found = providers.includes(target.provider)
      lookup.durationMs = clock.elapsed() - lookup.startedAt
      this.lookups.push(lookup)
    }))
  }

  /** Lets time pass until every call has ended. */
  async finish (): Promise<void> {
    await this.simulation.run(600_000, () => this.pending === 0)
  }

  track (work: Promise<unknown>): void {
    this.pending++
    void work.catch(() => { this.failedWrites++ }).finally(() => this.pending--)
  }

  /** The shares of the provided keys that are on some of their cover, and on all of it. */
  async recordsKept (): Promise<{ recordsKept: number, recordsOnWholeCover: number }> {
    const { kept, onWholeCover } = await new RingObserver(this.simulation.nodes).keysHeld(this.provided.map(({ key }) => ({ kind: 'provider', bytes: key })))
    return { recordsKept: kept, recordsOnWholeCover: onWholeCover }
  }

  /** One that is not being looked up already, if possible, so that what the network sees can be tied to one lookup. */
  private pickKey (): Provided {
    let target = this.simulation.random.pick(this.provided)
    for (let tries = 0; tries < 8 && this.running.has(pointOf(target.key)); tries++) target = this.simulation.random.pick(this.provided)
    return target
  }
}

export function share (lookups: readonly Lookup[], field: 'found' | 'metSilentPeer'): number {
  return mean(lookups.map(lookup => Number(lookup[field])))
}

export function pathFigures (lookups: readonly Lookup[]): { lookups: number, found: number, hopsMean: number, hopsP99: number, latencyP50Ms: number } {
  const found = lookups.filter(lookup => lookup.found)
  const hops = found.map(lookup => lookup.hops)
  return {
    lookups: lookups.length,
    found: share(lookups, 'found'),
    hopsMean: mean(hops),
    hopsP99: percentile(hops, 0.99),
    latencyP50Ms: percentile(found.map(lookup => lookup.durationMs), 0.5)
  }
}
