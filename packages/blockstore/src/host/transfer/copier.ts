import { LIST_BLOCK, LIST_KEY } from '../../claims/claimants.ts'
import { entryOf, isClaimed, isGap, mergeEntries } from '../../claims/claims.ts'
import { fragmentSize, unpackFragment } from '../../coding/fragment.ts'
import { encodeBlock } from '../../coding/erasure.ts'
import { listLane, listWholeZone } from '../../network/listing.ts'
import { Refused, granted } from '../../wire/refusal.ts'
import { inParallel } from '../../util/concurrency.ts'
import { zoneName } from '../../zones/descriptor.ts'
import { DISK_WIDTH, ROWS_WIDTH } from '../lanes/shelf.ts'
import type { Reader } from '../../client/reader.ts'
import type { Context } from '../../context.ts'
import type { Page } from '../../network/listing.ts'
import type { Peers } from '../../network/peers.ts'
import type { Claim, Descriptor, Entry } from '../../wire/messages.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Shelf } from '../lanes/shelf.ts'

const FETCH_BYTES = 2 * 2 ** 20
const REBUILDS_AT_ONCE = 4

/** What some other lanes have listed. */
export class Listed {
  readonly lineage = new Set<number>()
  private readonly claims = new Set<string>()

  add ({ entries, lineage }: Page): void {
    for (const mark of lineage) this.lineage.add(mark)
    for (const { key, claims } of entries) for (const { by } of claims) this.claims.add(`${key} ${by}`)
  }

  has ({ by }: Claim, key: string): boolean {
    return this.claims.has(`${key} ${by}`)
  }
}

export function stillAt (lane: Lane, zone: Descriptor): void {
  if (lane.gone || lane.zone !== zone) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
}

/** Fills a lane of ours: from another copy of it, or from the zone's other lanes. */
export class Copier {
  /** Fragments taken in since the node started. */
  readonly counts = { copied: 0, rebuilt: 0 }

  constructor (
    private readonly context: Context<'disks' | 'terms'>,
    private readonly parts: { peers: Peers, index: LaneIndex, shelf: Shelf, reader: Reader }
  ) {}

  /** Takes in whatever `source` has in its copy of the lane. Claims stamped before `since` are ignored. */
  async copy (lane: Lane, source: string, since = 0): Promise<Listed> {
    const { zone } = lane
    const listed = new Listed()
    for await (const page of listLane(this.parts.peers, source, zone, lane.index)) {
      listed.add(page)
      const pairs = await this.withOurs(lane, page.entries, claim => claim.released || claim.stamp >= since)
      const wanted = new Set(pairs.filter(({ ours, theirs }) => theirs.held && isGap(mergeEntries(ours, theirs))))
      await this.mergeNews(lane, pairs.filter(pair => !wanted.has(pair)))
      for (const batch of this.batches([...wanted].map(({ theirs }) => theirs))) await this.fetch(lane, zone, source, batch)
    }
    stillAt(lane, zone)
    return listed
  }

  /** Makes a lost lane anew from the others. */
  async rebuild (lane: Lane): Promise<Listed> {
    const { zone } = lane
    const listed = new Listed()
    for await (const page of listWholeZone(this.parts.peers, zone, this.context.terms.charter.data)) {
      listed.add(page)
      await this.mergeAll(lane, page.entries)
    }
    await this.mend(lane)
    stillAt(lane, zone)
    return listed
  }

  /** Fills the lane's gaps. One that cannot be filled stays, and is counted, but does not hold up the rest. */
  async mend (lane: Lane): Promise<void> {
    const { index } = this.parts
    const { zone } = lane
    await index.ready(lane)
    if (lane.tally.unheld > 0) {
      for await (const blocks of index.blocks(lane)) await inParallel(blocks.filter(isGap), REBUILDS_AT_ONCE, async ({ key }) => await this.mendOne(lane, zone, key))
    }
    this.context.disks.refuseInTrouble()
  }

  /** Takes in another lane's rows. `counts` may pass a claim over, knowing whether we have a word of its claimant. */
  async mergeAll (lane: Lane, entries: Entry[], counts: (claim: Claim, isKnown: boolean) => boolean = () => true): Promise<void> {
    await this.mergeNews(lane, await this.withOurs(lane, entries, counts))
  }

  private async withOurs (lane: Lane, entries: Entry[], counts: (claim: Claim, isKnown: boolean) => boolean): Promise<Array<{ ours?: Entry, theirs: Entry }>> {
    await this.parts.index.ready(lane)
    return await Promise.all(entries.map(async entry => {
      const ours = await this.parts.index.get(lane, entry.key, entry.claims.map(({ by }) => by))
      const known = new Set(ours?.claims.map(({ by }) => by))
      return { ours, theirs: { ...entry, claims: entry.claims.filter(claim => counts(claim, known.has(claim.by))) } }
    }))
  }

  private async mergeNews (lane: Lane, pairs: Array<{ ours?: Entry, theirs: Entry }>): Promise<void> {
    const news = pairs.filter(({ ours, theirs }) => mergeEntries(ours, theirs) !== ours)
    await inParallel(news, ROWS_WIDTH, async ({ theirs }) => await this.parts.shelf.merge(lane, theirs))
  }

  private async mendOne (lane: Lane, zone: Descriptor, key: string): Promise<void> {
    const { shelf, reader } = this.parts
    const { terms, disks } = this.context
    stillAt(lane, zone)
    // It may be on disk after all: as a stray, or behind a read error that has passed.
    const { entry } = await shelf.read(lane, key)
    if (!isClaimed(entry) || entry.held || disks.trouble !== undefined) return
    const block = key === LIST_KEY
      ? LIST_BLOCK
      : await reader.gather(zone, key, lane.index).catch(error => {
        if (error instanceof Refused) return undefined
        throw error
      })
    if (!(block instanceof Uint8Array)) return
    await shelf.merge(lane, entryOf({ key, length: block.length }), encodeBlock(key, terms.charter, block)[lane.index])
    this.counts.rebuilt++
  }

  private async fetch (lane: Lane, zone: Descriptor, source: string, batch: Entry[]): Promise<void> {
    const { peers, shelf } = this.parts
    const { fragments } = granted(await peers.ask(source, { zone, lane: lane.index, type: 'fetch', fetch: { keys: batch.map(entry => entry.key) } }))
    if (fragments.length !== batch.length) throw new Refused('invalid', `Host ${source} sent ${fragments.length} fragments for ${batch.length} keys`)
    await inParallel([...batch.entries()], DISK_WIDTH, async ([at, entry]) => {
      const intact = unpackFragment(entry.key, this.context.terms.charter, lane.index, fragments[at]) !== undefined
      await shelf.merge(lane, entry, intact ? fragments[at] : undefined)
      if (intact) this.counts.copied++
    })
  }

  private * batches (entries: Entry[]): Generator<Entry[]> {
    let batch: Entry[] = []
    let bytes = 0
    for (const entry of entries) {
      const size = fragmentSize(entry.length, this.context.terms.charter)
      if (batch.length > 0 && bytes + size > FETCH_BYTES) {
        yield batch
        batch = []
        bytes = 0
      }
      batch.push(entry)
      bytes += size
    }
    if (batch.length > 0) yield batch
  }
}
