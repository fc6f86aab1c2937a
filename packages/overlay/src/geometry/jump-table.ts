import { RING, distance, separation, wrap } from '../ring/point.ts'
import { sideways, towards } from './detours.ts'
import { digitsOf, linksPerEntry } from './layout.ts'
import type { Entry } from './entry.ts'
import type { Entries, Geometry } from './geometry.ts'
import type { Hop, Target } from './target.ts'
import type { Context } from '../context.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Query } from '../wire/messages.ts'

/** FPN's jump tables (section 4), over sectors that overlapping segments cover. */
export class JumpTable implements Geometry {
  private readonly sectorLength: number
  private readonly home: number
  private readonly linksPerEntry: number
  /** Where each digit sits in a sector's number. */
  private readonly digits: Array<{ shift: number, mask: number }>

  constructor (private readonly context: Context<'config' | 'self'>, private readonly ring: RingView) {
    const { layout: bits, position, scale } = context.self
    this.sectorLength = RING / 2 ** bits
    // Not by way of `q`: the table would shift with every estimate, and no two peers would agree on a node's home.
    this.home = this.sectorOf(wrap(position + this.sectorLength))
    this.linksPerEntry = linksPerEntry(bits, scale.size, context.config)
    let shift = bits
    this.digits = digitsOf(bits, context.config).map(width => {
      shift -= width
      return { shift, mask: (2 ** width - 1) << shift }
    })
  }

  get hops (): number {
    return this.digits.length
  }

  get usualHops (): number {
    return this.hops
  }

  /** Everyone prefers well-placed nodes, whose share of lookups grows with their links. This keeps it near the mean. */
  inboundLimit (limit: number): number {
    const entries = this.digits.reduce((sum, { mask, shift }) => sum + (mask >>> shift), 0)
    return Math.min(limit, Math.max(16, Math.ceil(1.5 * entries * this.linksPerEntry)))
  }

  /** For each digit and each other value of it, the home sector with that digit replaced. */
  targets (): Target[] {
    const targets: Target[] = []
    for (const { shift, mask } of this.digits) {
      for (let value = 0; value <= mask >>> shift; value++) {
        const sector = (this.home & ~mask) | (value << shift)
        if (sector === this.home) continue
        const home = shift === 0 ? undefined : { start: wrap(((sector >>> shift << shift) - 1) * this.sectorLength), length: 2 ** shift * this.sectorLength }
        targets.push({ key: sector, start: sector * this.sectorLength, span: this.sectorLength - 1, links: this.linksPerEntry, home })
      }
    }
    return targets
  }

  * nextHops ({ point }: Query, entries: Entries): Iterable<Hop> {
    const { ring, home, context: { self } } = this
    // This close, a neighbour is linked to the cover, and digits could lead away from it.
    if (separation(self.position, point) < self.scale.farthestReach) yield * towards(ring, point)

    const sector = this.sectorOf(point)
    const wrong = this.digits.filter(({ mask }) => ((sector ^ home) & mask) !== 0)
    const fixing = wrong.map(({ mask }) => entries.get((home & ~mask) | (sector & mask)))
    if (wrong.at(1)?.shift !== 0 && this.isShortCut(fixing[1], fixing[0])) fixing.unshift(...fixing.splice(1, 1))
    for (const entry of fixing) yield * entry?.hops() ?? []
    if (wrong.at(0)?.shift === 0 && separation(self.position, point) < self.scale.reach * 4) yield * towards(ring, point)
    yield * sideways(ring, 3)
    yield * towards(ring, point)
    yield * sideways(ring, Infinity)
  }

  /**
   * Whether to fix the middle digit before the first, because its link is nearer. Each hop lands up to `q`
   * short of its sector, so the link must be that far into its digit's stretch, or the next hop could undo this one.
   */
  private isShortCut (middle: Entry | undefined, first: Entry | undefined): boolean {
    const [link, rival, stretch] = [middle?.links.at(0), first?.links.at(0), middle?.target.home]
    if (link === undefined || rival === undefined || stretch === undefined) return false
    const depth = distance(stretch.start, link.position)
    return link.nearestMs < rival.nearestMs && depth >= this.context.self.scale.reach && depth < stretch.length
  }

  private sectorOf (point: number): number {
    return Math.floor(point / this.sectorLength)
  }
}
