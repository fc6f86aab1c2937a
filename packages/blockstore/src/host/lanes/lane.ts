import { crc32 } from 'node:zlib'
import { pointOf } from '../../coding/key.ts'
import { MAX_LINEAGE } from '../../settings.ts'
import { NO_VOTE } from '../../network/agreement.ts'
import { Tally } from './tally.ts'
import type { Descriptor, LaneRecord, Vote } from '../../wire/messages.ts'

export const markOf = ({ prefix, version, hosts }: Descriptor): number => crc32(`${prefix} ${version} ${hosts.join(' ')}`)

/**
 * One host's share of a zone: fragment `index` of each block. A lane is live while the latest descriptor
 * names this host. Otherwise it is either being copied in, or retired and waiting to be handed in.
 */
export class Lane implements LaneRecord {
  /** Only an estimate of its bytes while the table has it as uncounted. */
  tally = new Tally()
  vote: Vote = NO_VOTE
  /** Marks of the descriptors whose claims it has taken in. The last is the one under which it was last live. */
  lineage: number[] = []
  /** The day on which it was filled, or last found that all lanes knew the same claims. 0 if its record does not say. */
  agreedAt = 0
  /** It takes no writes, as the last of it is being copied to its next host. */
  sealed = false
  /** It has been split or dropped, and is no longer in the table. */
  gone = false
  /** What it was split into. */
  halves: Lane[] | undefined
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

  constructor (readonly prefix: string, readonly index: number, public zone: Descriptor, private readonly self: string) {}

  get bytes (): number {
    return this.tally.bytes
  }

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

  /** The lane that has a block of this one's now: itself or a part that it was split into. Undefined if that has been dropped. */
  homeOf (key: string): Lane | undefined {
    return this.gone ? this.halves?.[Number(pointOf(key)[this.prefix.length])].homeOf(key) : this
  }
}
