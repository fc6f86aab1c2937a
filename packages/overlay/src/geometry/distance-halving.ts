import { byAim, byNearness } from '../ring/peer.ts'
import { RING, isPoint, separation, wrap } from '../ring/point.ts'
import { sureReach } from '../ring/scale.ts'
import { shuffled } from '../util/lists.ts'
import { sideways, towards } from './detours.ts'
import type { Entries, Geometry } from './geometry.ts'
import type { Hop, Target } from './target.ts'
import type { Context } from '../context.ts'
import type { HalvingOptions } from '../options.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Query, Walk } from '../wire/messages.ts'

/** No walk needs to resolve more of a key than this. */
const MAX_BITS = 40

/**
 * Naor and Wieder's graph in base `c`. Each step takes a waypoint `x` to
 * `(x + digit) / c`, so after `t` steps it begins with the key's first `t` digits.
 */
export class DistanceHalving implements Geometry {
  readonly hops: number
  readonly usualHops: number

  constructor (private readonly context: Context<'random' | 'self'>, private readonly ring: RingView, readonly options: Required<HalvingOptions>) {
    const { reach } = context.self.scale
    this.hops = Math.ceil(Math.log(2 * RING / reach) / Math.log(options.base)) + 1
    // With all links, a walk skips the steps that stay in one segment, and ends at whoever is linked to the cover.
    this.usualHops = Math.max(1, this.hops - (options.links === 'all' ? 3 : 1))
  }

  /** With all links, the graph leaves no choice of who links to us. */
  inboundLimit (limit: number): number {
    const { base, links } = this.options
    return links === 'all' ? Math.max(limit, 3 * (base + 1) * this.context.self.scale.replication) : Math.min(limit, Math.max(4, 2 * base))
  }

  /** The projections of our segment. */
  targets (): Target[] {
    const { position, scale } = this.context.self
    const { base, links } = this.options
    const length = links === 'all' ? scale.reach : sureReach(scale, scale.reach)
    return Array.from({ length: base }, (_, key) => ({
      key, start: this.project(position, key), span: Math.floor(length / base), everyone: links === 'all'
    }))
  }

  /** The shortest canonical path from our segment that ends within `q/2` of the point. */
  startWalk (point: number): Walk {
    const { position, scale: { reach } } = this.context.self
    const waypoint = wrap(position + Math.floor(reach / 2))
    let steps = 0
    for (let cells = 1; cells < 2 ** MAX_BITS; cells *= this.options.base, steps++) {
      const end = (Math.floor(point / RING * cells) + waypoint / RING) / cells * RING
      if (separation(end, point) <= reach / 2) break
    }
    return { waypoint, steps }
  }

  isWalk (walk: Walk | undefined): walk is Walk {
    return walk !== undefined && isPoint(walk.waypoint) && this.options.base ** (walk.steps - 1) < 2 ** MAX_BITS
  }

  step ({ waypoint, steps }: Walk, point: number): Walk {
    const digit = Math.floor(point / RING * this.options.base ** steps) % this.options.base
    return { waypoint: this.project(waypoint, digit), steps: steps - 1 }
  }

  * nextHops ({ point, aim, walk: given }: Query, entries: Entries): Iterable<Hop> {
    const { ring, context: { self, random } } = this
    if (separation(self.position, point) < self.scale.reach * 2) yield * towards(ring, point)

    const resumable = this.isWalk(given) && given.steps > 0 && separation(self.position, given.waypoint) < self.scale.reach * 3
    let here = resumable ? given : this.startWalk(point)
    while (here.steps > 0 && ring.covers(this.step(here, point).waypoint)) here = this.step(here, point)
    if (here.steps > 0) {
      const walk = this.step(here, point)
      const linked = shuffled(random, ring.coverOf(walk.waypoint, true).filter(peer => peer.kept))
      // Without an aim, the nearer of two at random. Everyone is linked to the whole cover, and would agree on its nearest member.
      const ordered = aim === 0 ? [...linked.slice(0, 2).sort(byNearness), ...linked.slice(2)] : linked.sort(byAim(walk.waypoint, aim, self.scale.reach))
      for (const to of ordered) yield { to, walk }
      // The paper's retry: another server at the same waypoint has links of its own, and needs no dial.
      yield * sideways(ring, 3, here)
      for (const entry of entries.values()) {
        if (separation(entry.target.start, walk.waypoint) < self.scale.reach * 2) yield * entry.hops(walk)
      }
      yield * sideways(ring, Infinity, here)
    }
    yield * towards(ring, point)
    yield * sideways(ring, Infinity)
  }

  private project (point: number, digit: number): number {
    const { base } = this.options
    return Math.min(RING - 1, Math.floor(point / base + digit * (RING / base)))
  }
}
