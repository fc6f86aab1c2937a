import { crc32 } from 'node:zlib'
import { MAX_LINEAGE } from '../settings.ts'
import { NO_VOTE } from '../zones/agreement.ts'
import { digestOf, entryCost, isClaimed } from './claims.ts'
import type { Coding } from '../settings.ts'
import type { Descriptor, Entry, LaneRecord, LaneReport, Vote } from '../wire/messages.ts'

export const markOf = ({ prefix, version, hosts }: Descriptor): number => crc32(`${prefix} ${version} ${hosts.join(' ')}`)

/**
 * One host's share of a zone: fragment `index` of each block. A lane is live while the latest descriptor
 * names this host. Otherwise it is either being copied in, or retired and waiting to be handed in.
 */
export class Lane implements LaneRecord {
  readonly entries = new Map<string, Entry>()
  bytes = 0
  readonly counts: Pick<LaneReport, 'blocks' | 'gaps' | 'digest' | 'drafts'> = { blocks: 0, gaps: 0, digest: 0, drafts: 0 }
  vote: Vote = NO_VOTE
  /** Marks of the descriptors whose claims it has taken in. The last is the one under which it was last live. */
  lineage: number[] = []
  /** The day on which it was filled, or last found that all lanes knew the same claims. 0 if its record does not say. */
  agreedAt = 0
  /** It takes no writes, as the last of it is being copied to its next host. */
  sealed = false
  /** It has been split or dropped, and is no longer in the table. */
  gone = false
  /** False from start-up until it has been compared with the zone's other lanes. */
  confirmed = true
  /** It is not live, and is known to have nothing that the live lane lacks. */
  redundant = false
  /** On the elapsed clock: when to compare it with the other lanes. */
  checkAt = 0
  /** How many checks in a row have left it with gaps. */
  failedChecks = 0
  /** On the elapsed clock: when to try again whatever upkeep failed. */
  retryAt = 0
  private summary: { cutoff: number, digest: number } | undefined

  constructor (readonly prefix: string, readonly index: number, public zone: Descriptor, private readonly self: string, private readonly coding: Coding) {}

  get isLive (): boolean {
    return !this.gone && this.zone.prefix === this.prefix && this.zone.hosts[this.index] === this.self
  }

  /** Once a lane has accepted a successor, that may already be the zone's descriptor. */
  get isChanging (): boolean {
    return this.sealed || this.vote.successors.length > 0
  }

  /** Notes that it is live under its present descriptor. */
  enter (): void {
    this.redundant = false
    this.lineage = [...this.lineage.filter(mark => mark !== markOf(this.zone)), markOf(this.zone)].slice(-MAX_LINEAGE)
  }

  /** Notes that it has taken in the claims of a lane with this lineage. */
  inherit (lineage: number[]): void {
    this.lineage = [...lineage.filter(mark => !this.lineage.includes(mark)), ...this.lineage].slice(-MAX_LINEAGE)
  }

  /** Returns by how much the lane grew. */
  set (key: string, entry: Entry | undefined): number {
    const before = this.entries.get(key)
    const growth = entryCost(entry, this.coding) - entryCost(before, this.coding)
    this.count(before, -1)
    this.count(entry, 1)
    if (entry === undefined) this.entries.delete(key)
    else this.entries.set(key, entry)
    this.bytes += growth
    this.summary = undefined
    return growth
  }

  digest (cutoff: number): number {
    if (this.summary?.cutoff !== cutoff) this.summary = { cutoff, digest: digestOf(this.entries.values(), cutoff) }
    return this.summary.digest
  }

  /** The blocks that are claimed, but whose fragment is not here. */
  gaps (): Entry[] {
    return [...this.entries.values()].filter(entry => !entry.held && isClaimed(entry.claims))
  }

  private count (entry: Entry | undefined, step: 1 | -1): void {
    const { counts } = this
    if (entry === undefined || !isClaimed(entry.claims)) return
    if (entry.pending) {
      counts.drafts += entry.held ? step : 0
      return
    }
    counts.blocks += step
    if (entry.held) counts.digest += step * crc32(entry.key)
    else counts.gaps += step
  }
}
