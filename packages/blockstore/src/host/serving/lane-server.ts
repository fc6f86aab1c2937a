import { DAMAGED, SALVAGED, LIST_KEY, belongsTo, isClaimant, isLoose } from '../../claims/claimants.ts'
import { blockCost, entryCost, isClaimed, isLive } from '../../claims/claims.ts'
import { fragmentSize, unpackFragment } from '../../coding/fragment.ts'
import { isKey, isRecordKey, pointOf } from '../../coding/key.ts'
import { checkEntry } from '../../network/listing.ts'
import { Refused, reply } from '../../wire/refusal.ts'
import { freeSpace } from '../../placement/slots.ts'
import { MAX_BLOCK_BYTES, maxBlockSize } from '../../settings.ts'
import { inParallel } from '../../util/concurrency.ts'
import { castVote } from '../../network/agreement.ts'
import { isDescriptor, zoneName } from '../../zones/descriptor.ts'
import { stillAt } from '../transfer/copier.ts'
import { DISK_WIDTH } from '../lanes/shelf.ts'
import type { Context } from '../../context.ts'
import type { Peers } from '../../network/peers.ts'
import type { Claim, Descriptor, Entry, Fetch, List, Propose, Read, Reply, Write } from '../../wire/messages.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Mover } from '../transfer/mover.ts'
import type { Reconciler } from '../transfer/reconciler.ts'
import type { Shelf } from '../lanes/shelf.ts'

const NOTHING = new Uint8Array(0)

interface Parts {
  peers: Peers
  table: LaneTable
  index: LaneIndex
  shelf: Shelf
  mover: Mover
  reconciler: Reconciler
}

/** Answers the requests about one lane. */
export class LaneServer {
  constructor (private readonly context: Context<'disks' | 'ports' | 'terms'>, private readonly parts: Parts) {}

  async read (lane: Lane, { key, peek, by }: Read): Promise<Reply> {
    const { index, shelf, reconciler } = this.parts
    if (!isKey(key) || !pointOf(key).startsWith(lane.prefix) || !by.every(isClaimant)) throw new Refused('invalid', 'A read is malformed, or lies outside its zone')
    const { zone } = lane
    await reconciler.confirm(lane)
    const { entry, fragment } = peek ? { entry: await index.get(lane, key, by), fragment: undefined } : await shelf.read(lane, key, by)
    // The rows of a lane that has left are being removed.
    if (!isClaimed(entry)) stillAt(lane, zone)
    return reply({ entries: isClaimed(entry) ? [entry] : [], fragments: fragment === undefined ? [] : [fragment] })
  }

  /** Stores a block, claims one that is here, or releases a claim. The reply has the entry as it was before. */
  async write (lane: Lane, from: string, { entry, fragment }: Write): Promise<Reply> {
    const { table, shelf, reconciler } = this.parts
    const { zone } = lane
    const { terms: { charter }, disks, ports } = this.context
    if (entry === undefined) throw new Refused('invalid', 'A write has no entry')
    checkEntry(entry, lane.prefix)
    if (!entry.claims.every(claim => this.mayWrite(from, entry.key, claim))) {
      throw new Refused('not-allowed', `Peer ${from} may change only what it added, as it is no host and host ${ports.id} does not name it on an allow list`)
    }
    const isSound = (bytes: Uint8Array): boolean =>
      entry.length <= maxBlockSize(charter) && unpackFragment(entry.key, charter, lane.index, bytes)?.blockLength === entry.length
    if (fragment !== undefined && !isSound(fragment)) throw new Refused('invalid', 'A fragment arrived damaged, or is too large')
    await reconciler.confirm(lane)
    if (fragment !== undefined) disks.refuseInTrouble()
    await table.saved()
    this.takesWrites(lane, zone)

    const before = await shelf.merge(lane, entry, fragment, (before, after) => {
      this.takesWrites(lane, zone)
      return this.admit(lane, before, after, fragment !== undefined)
    })
    // If the lane was sealed meanwhile, its next host may not have this write.
    this.takesWrites(lane, zone)
    return reply({ entries: before === undefined ? [] : [before] })
  }

  async list (lane: Lane, list: List): Promise<Reply> {
    const { zone } = lane
    if (lane.isLive && list.raw !== true) await this.parts.reconciler.confirm(lane)
    const page = await this.parts.index.page(lane, list)
    stillAt(lane, zone)
    return reply({ ...page, lineage: lane.lineage })
  }

  async fetch (lane: Lane, { keys }: Fetch): Promise<Reply> {
    const { charter } = this.context.terms
    if (!keys.every(isKey)) throw new Refused('invalid', 'That is not a key')
    const fragments = keys.map((): Uint8Array => NOTHING)
    let bytes = 0
    await inParallel([...keys.entries()], DISK_WIDTH, async ([at, key]) => {
      const { entry, fragment = NOTHING } = await this.parts.shelf.read(lane, key)
      bytes += fragmentSize(entry?.length ?? 0, charter)
      if (keys.length > 1 && bytes > MAX_BLOCK_BYTES) throw new Refused('invalid', 'Too many fragments were asked for at once')
      fragments[at] = fragment
    })
    return reply({ fragments })
  }

  async vote (lane: Lane, propose: Propose): Promise<Reply> {
    const follows = (next: Descriptor): boolean =>
      isDescriptor(next, this.context.terms.charter) && next.version === lane.zone.version + 1 && next.prefix.startsWith(lane.prefix)
    if (propose.ballot === undefined || !propose.successors.every(follows)) throw new Refused('invalid', 'A proposal does not follow from its zone')
    const vote = lane.vote = castVote(lane.vote, propose)
    lane.retryAt = this.context.ports.clock.elapsed() + 2000
    this.parts.table.touch(lane)
    await this.parts.table.savedIfPossible()
    return reply({ vote })
  }

  /** Anyone allowed may help to keep a file. Only its owner and the operators may change its rows in the list, or free its blocks. */
  private mayWrite (from: string, key: string, claim: Claim): boolean {
    if (claim.by === SALVAGED || belongsTo(claim.by, from)) return true
    if (isLoose(claim.by)) return false
    return (key === LIST_KEY ? claim.by.startsWith(DAMAGED) : isLive(claim)) || this.parts.peers.isOperator(from)
  }

  /** Returns by how much the host grows, or undefined for a write that it need not note. */
  private admit (lane: Lane, before: Entry | undefined, after: Entry, hasFragment: boolean): number | undefined {
    const { table, mover } = this.parts
    const { terms: { charter }, ports } = this.context
    const growth = Math.max(0, entryCost(after, charter) - entryCost(before, charter))
    // Rows are small, and a full store must still be able to list its files and remove them.
    if (isClaimed(before) || (hasFragment && isRecordKey(after.key))) return growth
    // Nobody can claim a block that is not here, and a full host need not note the release of one.
    if (!hasFragment) return isClaimed(after) || growth > freeSpace(table.load()) ? undefined : growth
    if (!isClaimed(after)) return growth
    if (lane.tally.blockBytes + blockCost(after.length, charter) > charter.slotSize) throw new Refused('zone-full', `Zone ${zoneName(lane.prefix)} is full`)
    if (mover.shortage(growth) !== undefined) throw new Refused('host-full', `Host ${ports.id} is full`)
    return growth
  }

  private takesWrites (lane: Lane, zone: Descriptor): void {
    stillAt(lane, zone)
    if (lane.isChanging) throw new Refused('busy', `Zone ${zoneName(zone.prefix)} is being changed, and too few of its hosts may be answering to finish`)
  }
}
