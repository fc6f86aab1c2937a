import { fragmentSize, unpackFragment } from '../coding/fragment.ts'
import { encodeBlock } from '../coding/erasure.ts'
import { listLane, listZone } from '../network/listing.ts'
import { Refused, granted, isGranted } from '../network/refusal.ts'
import { inParallel } from '../util/turns.ts'
import { zoneName } from '../zones/descriptor.ts'
import { forgetBefore, isClaimed, isExpired, mergeClaims } from './claims.ts'
import { DISK_WIDTH } from './shelf.ts'
import type { Reader } from '../client/reader.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from '../network/peers.ts'
import type { Descriptor, Entry } from '../wire/messages.ts'
import type { Lane } from './lane.ts'
import type { Shelf } from './shelf.ts'

const FETCH_BYTES = 2 * 2 ** 20
const REBUILDS_AT_ONCE = 4

/** Fills a lane of ours: from another copy of it, or from the zone's other lanes. */
export class Copier {
  /** Fragments taken in since the node started. */
  readonly counts = { copied: 0, rebuilt: 0 }

  constructor (private readonly context: Context, private readonly peers: Peers, private readonly shelf: Shelf, private readonly reader: Reader) {}

  /** Takes in whatever `source` has in its copy of the lane. Claims stamped before `since` are ignored. Returns the keys listed. */
  async copy (lane: Lane, source: string, since = 0): Promise<string[]> {
    const { zone } = lane
    const listed: string[] = []
    for await (const page of listLane(this.peers, source, zone, lane.index)) {
      listed.push(...page.map(entry => entry.key))
      const entries = page.map(entry => ({ ...entry, claims: entry.claims.filter(claim => claim.stamp >= since) }))
      const wanted = new Set(entries.filter(({ key, held, claims }) => {
        const ours = lane.entries.get(key)
        return held && ours?.held !== true && isClaimed(mergeClaims(ours?.claims ?? [], claims))
      }))
      await this.mergeAll(lane, entries.filter(entry => !wanted.has(entry)))
      for (const batch of this.batches([...wanted])) await this.fetch(lane, zone, source, batch)
    }
    this.stillAt(lane, zone)
    return listed
  }

  /** Makes a lost lane anew from the others. Returns the keys listed. */
  async rebuild (lane: Lane): Promise<string[]> {
    const { zone } = lane
    const { data } = this.context.terms.charter
    const holders = new Map<string, number>()
    await listZone(this.peers, zone, { needed: data, skip: lane.index }, async page => {
      for (const { key, held } of page) holders.set(key, (holders.get(key) ?? 0) + Number(held))
      await this.mergeAll(lane, page)
    })
    // A write that was cut short leaves too few fragments to read. It must not hold up the rest.
    await inParallel(lane.gaps().filter(({ key }) => (holders.get(key) ?? 0) >= data), REBUILDS_AT_ONCE, async entry => await this.mend(lane, zone, entry))
    this.stillAt(lane, zone)
    return [...holders.keys()]
  }

  /** Learns the claims that this lane has missed, and rebuilds its missing fragments. Returns the lanes' replies. */
  async reconcile (lane: Lane): Promise<Replies> {
    const { zone } = lane
    const { ports } = this.context
    const cutoff = forgetBefore(ports.clock.now())
    const replies = await this.peers.askLanes(zone, () => ({ digest: true }), replies => this.peers.heardFromLiving(zone, replies))
    this.stillAt(lane, zone)
    lane.confirmed = true
    if (replies.every(isGranted)) lane.currentAt = ports.clock.now()
    // An old release can go once no lane has a claim left for it to cancel.
    if (replies.every(answer => isGranted(answer) && answer.digest === lane.digest(cutoff))) await this.shelf.forget(lane, claim => isExpired(claim, cutoff))

    for (const [index, answer] of replies.entries()) {
      if (index === lane.index || !isGranted(answer) || answer.digest === lane.digest(cutoff)) continue
      for await (const page of listLane(this.peers, zone.hosts[index], zone, index)) {
        // An expired release that cancels nothing here would only be passed back and forth.
        await this.mergeAll(lane, page.map(entry => ({
          ...entry,
          claims: entry.claims.filter(claim => !isExpired(claim, cutoff) || lane.entries.get(entry.key)?.claims.some(({ peer }) => peer === claim.peer))
        })))
      }
    }

    const gaps = lane.gaps()
    lane.missing = gaps.length
    await inParallel(gaps, REBUILDS_AT_ONCE, async entry => {
      if (await this.shelf.read(lane, entry.key) === undefined) await this.mend(lane, zone, entry)
      lane.missing--
    })
    return replies
  }

  private async mend (lane: Lane, zone: Descriptor, { key }: Entry): Promise<void> {
    const block = await this.reader.gather(zone, key, lane.index)
    if (block === undefined) return
    await this.shelf.merge(lane, { key, length: block.length, claims: [], held: true }, encodeBlock(key, this.context.terms.charter, block)[lane.index])
    this.counts.rebuilt++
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

  private async mergeAll (lane: Lane, entries: Entry[]): Promise<void> {
    const news = entries.filter(({ key, claims }) => {
      const ours = lane.entries.get(key)?.claims ?? []
      return mergeClaims(ours, claims) !== ours
    })
    await inParallel(news, DISK_WIDTH, async entry => await this.shelf.merge(lane, entry))
  }

  private stillAt (lane: Lane, zone: Descriptor): void {
    if (lane.gone || lane.zone !== zone) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
  }
}
