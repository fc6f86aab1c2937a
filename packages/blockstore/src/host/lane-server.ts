import { fragmentSize, unpackFragment } from '../coding/fragment.ts'
import { checkEntry } from '../network/listing.ts'
import { MAX_CLAIMS, PAGE_ENTRIES } from '../network/peers.ts'
import { Refused, reply } from '../network/refusal.ts'
import { freeSpace } from '../placement/slots.ts'
import { MAX_BLOCK_BYTES, maxBlockSize } from '../settings.ts'
import { castVote } from '../zones/agreement.ts'
import { isDescriptor, zoneName } from '../zones/descriptor.ts'
import { FOUND, entryCost, isClaimed, mergeClaims } from './claims.ts'
import { stillAt } from './copier.ts'
import type { Context } from '../context.ts'
import type { Descriptor, Entry, Fetch, List, Propose, Read, Reply, Write } from '../wire/messages.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Mover } from './mover.ts'
import type { Reconciler } from './reconciler.ts'
import type { Shelf } from './shelf.ts'

const NOTHING = new Uint8Array(0)

/** What a peer may know of an entry: whether the fragment is here, and its own claim. */
function viewOf (entry: Entry | undefined, peer: string): Entry[] {
  if (entry === undefined) return []
  const claims = entry.claims.filter(claim => claim.peer === peer)
  const claimedAt = isClaimed(claims) ? claims[0].stamp : 0
  return [{ ...entry, claims, found: entry.claims.some(claim => claim.peer === FOUND && !claim.released && claim.stamp > claimedAt) }]
}

/** Answers the requests about one lane. */
export class LaneServer {
  constructor (private readonly context: Context, private readonly parts: { table: LaneTable, shelf: Shelf, mover: Mover, reconciler: Reconciler }) {}

  async read (lane: Lane, from: string, { key, peek }: Read): Promise<Reply> {
    await this.parts.reconciler.confirm(lane)
    const fragment = peek ? undefined : await this.parts.shelf.read(lane, key)
    const entry = lane.entries.get(key)
    return reply({ entries: isClaimed(entry?.claims ?? []) ? viewOf(entry, from) : [], fragments: fragment === undefined ? [] : [fragment] })
  }

  /** Stores a block, claims one that is here, or releases a claim. The reply has the entry as it was before. */
  async write (lane: Lane, from: string, { entry, fragment }: Write): Promise<Reply> {
    const { table, shelf } = this.parts
    const { zone } = lane
    const { terms: { charter }, disks } = this.context
    const claimant = entry?.claims[0]?.peer === FOUND ? FOUND : from
    if (entry === undefined || entry.claims.some(claim => claim.peer !== claimant)) throw new Refused('invalid', 'A peer may write only its own claim')
    checkEntry(entry, lane.prefix)
    const isSound = (bytes: Uint8Array): boolean =>
      entry.length <= maxBlockSize(charter) && unpackFragment(entry.key, charter, lane.index, bytes)?.blockLength === entry.length
    if (fragment !== undefined && !isSound(fragment)) throw new Refused('invalid', 'A fragment arrived damaged, or is too large')
    await this.parts.reconciler.confirm(lane)
    if (fragment !== undefined) disks.refuseInTrouble()
    await table.saved()
    this.takesWrites(lane, zone)

    const known = lane.entries.get(entry.key)
    if (fragment === undefined && isClaimed(entry.claims) && known?.held !== true) return reply()
    const claims = mergeClaims(known?.claims ?? [], entry.claims)
    if (claims.length > MAX_CLAIMS) throw new Refused('store-full', `A block can be claimed by at most ${MAX_CLAIMS} peers`)
    const growth = Math.max(0, entryCost({ ...entry, length: Math.max(entry.length, known?.length ?? 0), claims }, charter) - entryCost(known, charter))
    // A full host need not note the release of a block that it never had.
    if (fragment === undefined && growth > freeSpace(table.load())) return reply()
    if (fragment !== undefined && growth > 0) this.admit(lane, growth)

    table.pendingBytes += growth
    const before = await shelf.merge(lane, entry, fragment).finally(() => { table.pendingBytes -= growth })
    // If the lane was sealed meanwhile, its next host may not have this write.
    this.takesWrites(lane, zone)
    return reply({ entries: viewOf(before, claimant) })
  }

  async list (lane: Lane, from: string, { after, own, raw }: List): Promise<Reply> {
    if (lane.isLive && !raw) await this.parts.reconciler.confirm(lane)
    const entries = [...lane.entries.values()]
      .filter(({ key, claims }) => key > after && (!own || claims.some(claim => claim.peer === from)))
      .sort((a, b) => a.key < b.key ? -1 : 1)
    const page = entries.slice(0, PAGE_ENTRIES)
    const more = entries.length > page.length
    if (own) return reply({ entries: page.flatMap(entry => viewOf(entry, from)), more })
    return reply({ entries: page, more, lineage: after === '' ? lane.lineage : [] })
  }

  async fetch (lane: Lane, { keys }: Fetch): Promise<Reply> {
    const { charter } = this.context.terms
    const bytes = keys.reduce((sum, key) => sum + fragmentSize(lane.entries.get(key)?.length ?? 0, charter), 0)
    if (keys.length > 1 && bytes > MAX_BLOCK_BYTES) throw new Refused('invalid', 'Too many fragments were asked for at once')
    const fragments: Uint8Array[] = []
    for (const key of keys) fragments.push(await this.parts.shelf.read(lane, key) ?? NOTHING)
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

  private admit (lane: Lane, growth: number): void {
    if (lane.bytes + growth > this.context.terms.charter.slotSize) throw new Refused('zone-full', `Zone ${zoneName(lane.prefix)} is full`)
    if (this.parts.mover.shortage(growth) !== undefined) throw new Refused('host-full', `Host ${this.context.ports.id} is full`)
  }

  private takesWrites (lane: Lane, zone: Descriptor): void {
    stillAt(lane, zone)
    if (lane.isChanging) throw new Refused('busy', `Zone ${zoneName(zone.prefix)} is being changed, and too few of its hosts may be answering to finish`)
  }
}
