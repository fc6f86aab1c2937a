import { Locks } from '@shingle/overlay'
import { listZone } from '../network/listing.ts'
import { Refused, isGranted, isRefused } from '../network/refusal.ts'
import { freeSpace, hasFreeSlot } from '../placement/slots.ts'
import { firstPoint, isSame, zoneName } from '../zones/descriptor.ts'
import { dayOf, forgetBefore, mergeEntries } from './claims.ts'
import { markOf } from './lane.ts'
import { storedEntry } from './shelf.ts'
import type { Copier } from './copier.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Reconciler } from './reconciler.ts'
import type { Shelf } from './shelf.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Adopt, Descriptor, Entry, HandIn, Refill } from '../wire/messages.ts'

/** How long a copied lane waits for the descriptor that names it, before it is handed back. */
const PROMISE_MS = 60_000

/**
 * The ways in which a lane comes to this host.
 * Always: a lane that is not founded empty goes live only with the claims of its zone.
 */
export class Intake {
  private readonly turns = new Locks<string>()

  constructor (
    private readonly context: Context,
    private readonly parts: { peers: Peers, table: LaneTable, shelf: Shelf, copier: Copier, reconciler: Reconciler }
  ) {}

  /** Sets room aside for a lane and fills it. It goes live when a descriptor names us. */
  async adopt (zone: Descriptor, index: number, from: string, { bytes, room, rebuild, sealed }: Adopt): Promise<void> {
    const { table, shelf, copier } = this.parts
    const { ports } = this.context
    let lane = table.get(zone.prefix, index)
    const isPromised = lane !== undefined && table.incoming.has(lane)
    const isInTheWay = lane === undefined ? table.overlaps(zone.prefix, index) : lane.isLive || !isSame(lane.zone, zone)
    const lacksFirstPass = sealed && !isPromised
    if (isInTheWay || lacksFirstPass) throw this.busy(zone)
    // What is left of an earlier attempt, or of a time when the lane was ours, is built on.
    const load = table.load()
    const hasSlot = lane === undefined ? hasFreeSlot(load) : load.slots > 0
    if (!isPromised && (!hasSlot || freeSpace(load) + (lane?.bytes ?? 0) < room)) throw new Refused('host-full', `Host ${ports.id} is full`)
    lane ??= Object.assign(table.add(zone.prefix, index, zone), { redundant: true, lineage: [markOf(zone)] })
    const promise = { bytes, until: Infinity }
    table.incoming.set(lane, promise)
    try {
      await table.saved()
      const { keys, lineage } = await (rebuild ? copier.rebuild(lane) : copier.copy(lane, from))
      // If the zone descends from our leftovers, an old block that only they remember was deleted so long ago that its release is gone too.
      const cutoff = forgetBefore(ports.clock.now())
      if (lineage.includes(lane.lineage.at(-1) ?? -1)) await shelf.forget(lane, ({ stamp }, key) => stamp < cutoff && !keys.has(key))
      lane.inherit(lineage)
      lane.agreedAt = dayOf(ports.clock.now())
      table.touch(lane)
      if (lane.gaps().length > 0) lane.checkAt = 0
    } finally {
      promise.until = ports.clock.elapsed() + PROMISE_MS
    }
  }

  /** Takes in what a retired copy of our lane has. That is nothing after a clean move, and the union after a partition. */
  async absorb (lane: Lane, from: string, { basis }: HandIn): Promise<void> {
    const { table, copier, reconciler } = this.parts
    const now = this.context.ports.clock.now()
    const isSettled = (): void => {
      if (lane.isChanging) throw new Refused('busy', `Zone ${zoneName(lane.prefix)} is being changed`)
    }
    isSettled()
    await reconciler.confirm(lane)
    // Our own ancestor may have claims whose releases everyone has forgotten. A stranger's claims are all news.
    const isAncestor = basis !== undefined && lane.lineage.includes(basis)
    if (!isAncestor) table.touch(Object.assign(lane, { agreedAt: dayOf(now) }))
    await table.saved()
    const { lineage } = await copier.copy(lane, from, isAncestor ? forgetBefore(now) : 0)
    lane.inherit(lineage)
    table.touch(lane)
    if (lane.counts.gaps > 0) lane.checkAt = 0
    isSettled()
  }

  /** Makes the empty lane of a zone that is being founded. */
  found (zone: Descriptor): void {
    const { table } = this.parts
    const { ports, settings, zones } = this.context
    const index = zone.hosts.indexOf(ports.id)
    const known = zones.find(zone.prefix)
    if (index < 0 || settings.capacity === 0 || known === undefined || !isSame(known, zone) || table.overlaps(zone.prefix, index)) return
    Object.assign(table.add(zone.prefix, index, known), { checkAt: 0 }).enter()
  }

  /**
   * Makes anew a lane that the descriptor gives us and that we lack, as after a change of disk. An empty
   * lane would deny that its blocks exist, so it appears only once it has the claims. Upkeep then mends it.
   */
  async refill (zone: Descriptor, index: number, { bytes }: Refill): Promise<void> {
    const { table } = this.parts
    const { ports, disks, zones } = this.context
    const isWanted = (): boolean => {
      if (table.get(zone.prefix, index)?.isLive === true) return false
      if (!isSame(zones.find(firstPoint(zone.prefix)) ?? zone, zone)) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
      if (zone.hosts[index] !== ports.id || table.overlaps(zone.prefix, index)) throw this.busy(zone)
      // By the offer alone, since strays that fill the disk may be this lane's fragments.
      const { slots, capacity, used } = table.load()
      if (slots === 0 || capacity - used < bytes) throw new Refused('host-full', `Host ${ports.id} is full`)
      return true
    }
    await this.turns.run([`${zone.prefix} ${index}`], async () => {
      if (!isWanted()) return
      const { entries, lineage } = await this.claimsOf(zone, index)
      if (!isWanted()) return
      await disks.writeRecords([...entries.values()].map(entry => storedEntry(index, entry)))
      if (!isWanted()) return
      const lane = Object.assign(table.add(zone.prefix, index, zone), { checkAt: 0 })
      lane.inherit(lineage)
      lane.enter()
      for (const [key, entry] of entries) table.setEntry(lane, key, entry)
      await table.saved()
    })
  }

  /** What the other lanes know. Nothing, only if each of their hosts says that it has no lane either. */
  private async claimsOf (zone: Descriptor, skip: number): Promise<{ entries: Map<string, Entry>, lineage: number[] }> {
    const { peers } = this.parts
    const entries = new Map<string, Entry>()
    const lineage = new Set<number>()
    const replies = await peers.askLanes(zone, () => ({ digest: true }), replies => replies.some(isGranted))
    if (!replies.every(answer => isRefused(answer, 'absent'))) {
      await listZone(peers, zone, { needed: 1, skip }, page => {
        for (const mark of page.lineage) lineage.add(mark)
        for (const entry of page.entries) {
          const merged = mergeEntries(entries.get(entry.key), entry)
          if (merged !== undefined) entries.set(entry.key, merged)
        }
      })
    }
    return { entries, lineage: [...lineage] }
  }

  private busy (zone: Descriptor): Refused {
    return new Refused('busy', `Host ${this.context.ports.id} cannot take a lane of zone ${zoneName(zone.prefix)} just now`)
  }
}
