import { NO_VOTE } from '../zones/agreement.ts'
import { digestOf, entryCost, isClaimed } from './claims.ts'
import type { Coding } from '../settings.ts'
import type { Descriptor, Entry, LaneRecord, Vote } from '../wire/messages.ts'

/**
 * One host's share of a zone: fragment `index` of each block. A lane is live while the latest descriptor
 * names this host. Otherwise it is either being copied in, or retired and waiting to be handed in.
 */
export class Lane implements LaneRecord {
  readonly entries = new Map<string, Entry>()
  bytes = 0
  vote: Vote = NO_VOTE
  /** It takes no writes, as the last of it is being copied to its next host. */
  sealed = false
  /** It has been split or dropped, and is no longer in the table. */
  gone = false
  /** False from start-up until the zone's other hosts have been asked whether it is still ours. */
  confirmed = true
  /** When it was last known to be up to date. 0 after a restart. */
  currentAt = 0
  /** On the elapsed clock: when to compare it with the other lanes. */
  checkAt = 0
  /** On the elapsed clock: when to try again whatever upkeep failed. */
  retryAt = 0
  /** Fragments that are missing here, and may yet be rebuilt. */
  missing = 0
  private summary: { cutoff: number, digest: number } | undefined

  constructor (readonly prefix: string, readonly index: number, public zone: Descriptor, private readonly self: string, private readonly coding: Coding) {}

  get isLive (): boolean {
    return !this.gone && this.zone.prefix === this.prefix && this.zone.hosts[this.index] === this.self
  }

  /** Once a lane has accepted a successor, that may already be the zone's descriptor. */
  get isChanging (): boolean {
    return this.sealed || this.vote.successors.length > 0
  }

  /** Returns by how much the lane grew. */
  set (key: string, entry: Entry | undefined): number {
    const growth = entryCost(entry, this.coding) - entryCost(this.entries.get(key), this.coding)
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
}
