import { fragmentSize, unpackFragment } from '../coding/fragment.ts'
import { encodeBlock } from '../coding/erasure.ts'
import { listLane, listZone } from '../network/listing.ts'
import { Refused, granted } from '../network/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { zoneName } from '../zones/descriptor.ts'
import { isClaimed, mergeClaims, mergeEntries } from './claims.ts'
import { DISK_WIDTH } from './shelf.ts'
import type { Reader } from '../client/reader.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Descriptor, Entry } from '../wire/messages.ts'
import type { Lane } from './lane.ts'
import type { Shelf } from './shelf.ts'

const FETCH_BYTES = 2 * 2 ** 20
const REBUILDS_AT_ONCE = 4

/** What the lanes that were copied from had. */
export interface Listed {
  keys: Set<string>
  lineage: number[]
}

export function stillAt (lane: Lane, zone: Descriptor): void {
  if (lane.gone || lane.zone !== zone) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
}

/** Fills a lane of ours: from another copy of it, or from the zone's other lanes. */
export class Copier {
  /** Fragments taken in since the node started. */
  readonly counts = { copied: 0, rebuilt: 0 }

  constructor (private readonly context: Context, private readonly peers: Peers, private readonly shelf: Shelf, private readonly reader: Reader) {}

  /** Takes in whatever `source` has in its copy of the lane. Claims stamped before `since` are ignored. */
  async copy (lane: Lane, source: string, since = 0): Promise<Listed> {
    const { zone } = lane
    const listed: Listed = { keys: new Set(), lineage: [] }
    for await (const page of listLane(this.peers, source, zone, lane.index)) {
      listed.lineage.push(...page.lineage)
      for (const { key } of page.entries) listed.keys.add(key)
      const entries = page.entries.map(entry => ({ ...entry, claims: entry.claims.filter(claim => claim.released || claim.stamp >= since) }))
      const wanted = new Set(entries.filter(({ key, held, claims }) => {
        const ours = lane.entries.get(key)
        return held && ours?.held !== true && isClaimed(mergeClaims(ours?.claims ?? [], claims))
      }))
      await this.mergeAll(lane, entries.filter(entry => !wanted.has(entry)))
      for (const batch of this.batches([...wanted])) await this.fetch(lane, zone, source, batch)
    }
    stillAt(lane, zone)
    return listed
  }

  /** Makes a lost lane anew from the others. */
  async rebuild (lane: Lane): Promise<Listed> {
    const { zone } = lane
    const listed: Listed = { keys: new Set(), lineage: [] }
    await listZone(this.peers, zone, { needed: this.context.terms.charter.data, skip: lane.index }, async ({ entries, lineage }) => {
      listed.lineage = [...new Set([...listed.lineage, ...lineage])]
      for (const { key } of entries) listed.keys.add(key)
      await this.mergeAll(lane, entries)
    })
    await this.mend(lane)
    stillAt(lane, zone)
    return listed
  }

  /** Fills the lane's gaps. One that cannot be filled stays, and is counted, but does not hold up the rest. */
  async mend (lane: Lane): Promise<void> {
    const { zone } = lane
    const { terms, disks } = this.context
    await inParallel(lane.gaps(), REBUILDS_AT_ONCE, async ({ key }) => {
      stillAt(lane, zone)
      // It may be on disk after all: as a stray, or behind a read error that has passed.
      if (await this.shelf.read(lane, key) !== undefined || disks.trouble !== undefined) return
      const block = await this.reader.gather(zone, key, lane.index).catch(error => {
        if (error instanceof Refused) return undefined
        throw error
      })
      const entry = lane.entries.get(key)
      if (!(block instanceof Uint8Array) || entry === undefined) return
      // A block that can be read counts as stored, however its write ended.
      await this.shelf.merge(lane, { ...entry, length: block.length, pending: false }, encodeBlock(key, terms.charter, block)[lane.index])
      this.counts.rebuilt++
    })
    disks.refuseInTrouble()
  }

  async mergeAll (lane: Lane, entries: Entry[]): Promise<void> {
    const news = entries.filter(entry => mergeEntries(lane.entries.get(entry.key), entry) !== lane.entries.get(entry.key))
    await inParallel(news, DISK_WIDTH, async entry => await this.shelf.merge(lane, entry))
  }

  private async fetch (lane: Lane, zone: Descriptor, source: string, batch: Entry[]): Promise<void> {
    const { fragments } = granted(await this.peers.ask(source, { zone, lane: lane.index, fetch: { keys: batch.map(entry => entry.key) } }))
    if (fragments.length !== batch.length) throw new Refused('invalid', `Host ${source} sent ${fragments.length} fragments for ${batch.length} keys`)
    await inParallel([...batch.entries()], DISK_WIDTH, async ([at, entry]) => {
      const intact = unpackFragment(entry.key, this.context.terms.charter, lane.index, fragments[at]) !== undefined
      await this.shelf.merge(lane, entry, intact ? fragments[at] : undefined)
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
