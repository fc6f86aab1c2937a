import { Locks } from '@shingle/overlay'
import { dayOf, forgetBefore } from '../../claims/claims.ts'
import { stretchOf } from '../../claims/position.ts'
import { listWholeZone } from '../../network/listing.ts'
import { Refused, isGranted, isRefused } from '../../wire/refusal.ts'
import { freeSpace, hasFreeSlot } from '../../placement/slots.ts'
import { firstPoint, isSame, zoneName } from '../../zones/descriptor.ts'
import { markOf } from '../lanes/lane.ts'
import { rowChanges } from '../lanes/row-disk.ts'
import type { Auditor } from '../recovery/auditor.ts'
import type { Copier } from './copier.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Reconciler } from './reconciler.ts'
import type { RowDisk } from '../lanes/row-disk.ts'
import type { Shelf } from '../lanes/shelf.ts'
import type { Context } from '../../context.ts'
import type { Peers } from '../../network/peers.ts'
import type { Adopt, Descriptor, HandIn, Refill } from '../../wire/messages.ts'

/** How long a copied lane waits for the descriptor that names it, before it is handed back. */
const PROMISE_MS = 60_000

interface Parts {
  peers: Peers
  table: LaneTable
  rows: RowDisk
  index: LaneIndex
  shelf: Shelf
  copier: Copier
  reconciler: Reconciler
  auditor: Auditor
}

/**
 * The ways in which a lane comes to this host.
 * A lane that is not founded empty goes live only with the claims of its zone.
 */
export class Intake {
  private readonly turns = new Locks<string>()

  constructor (private readonly context: Context<'ports' | 'settings' | 'zones'>, private readonly parts: Parts) {}

  /** Sets room aside for a lane and fills it. It goes live when a descriptor names us. */
  async adopt (zone: Descriptor, index: number, from: string, { bytes, room, rebuild, sealed, whole }: Adopt): Promise<void> {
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
    lane ??= Object.assign(table.add(zone.prefix, index, zone, 'new'), { redundant: true, lineage: [markOf(zone)] })
    const promise = { bytes, until: Infinity }
    table.incoming.set(lane, promise)
    try {
      await this.parts.index.ready(lane)
      await table.saved()
      const listed = await (rebuild ? copier.rebuild(lane) : copier.copy(lane, from))
      // If the zone descends from our leftovers, an old block that only they remember was deleted so long ago that its release is gone too.
      const cutoff = forgetBefore(ports.clock.now())
      if (listed.lineage.has(lane.lineage.at(-1) ?? -1)) await shelf.forget(lane, (claim, key) => claim.stamp < cutoff && !listed.has(claim, key))
      lane.inherit([...listed.lineage])
      lane.agreedAt = dayOf(ports.clock.now())
      table.touch(lane)
      if (lane.tally.unheld > 0) lane.checkAt = 0
      if (whole === true && lane.tally.report.gaps > 0) throw new Refused('unreadable', `Too many hosts of zone ${zoneName(zone.prefix)} cannot read their fragments now`)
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
    lane.inherit([...lineage])
    table.touch(lane)
    if (lane.tally.unheld > 0) lane.checkAt = 0
    isSettled()
  }

  /** Makes the empty lane of a zone that is being founded. */
  found (zone: Descriptor): void {
    const { table } = this.parts
    const { ports, settings, zones } = this.context
    const index = zone.hosts.indexOf(ports.id)
    const known = zones.find(zone.prefix)
    if (index < 0 || settings.capacity === 0 || known === undefined || !isSame(known, zone) || table.overlaps(zone.prefix, index)) return
    Object.assign(table.add(zone.prefix, index, known, 'new'), { checkAt: 0 }).enter()
    // Only the first zone of a store takes the place of none.
    if (zone.prefix !== '' || zone.version > 1) this.parts.auditor.owe()
  }

  /**
   * Makes anew a lane that the descriptor gives us and that we lack, as after a change of disk. An empty
   * lane would deny that its blocks exist, so it appears only once it has the claims. Upkeep then mends it.
   */
  async refill (zone: Descriptor, index: number, { bytes }: Refill): Promise<void> {
    const { table, index: rows } = this.parts
    const { ports, zones } = this.context
    const { prefix } = zone
    const checkCurrent = (): void => {
      if (!isSame(zones.find(firstPoint(prefix)) ?? zone, zone)) throw new Refused('stale', `Zone ${zoneName(prefix)} has changed`)
    }
    await this.turns.run([`${prefix} ${index}`], async () => {
      if (table.get(prefix, index)?.isLive === true) return
      checkCurrent()
      if (zone.hosts[index] !== ports.id || table.overlaps(prefix, index)) throw this.busy(zone)
      // By the offer alone, since strays that fill the disk may be this lane's fragments.
      const { slots, capacity, used } = table.load()
      if (slots === 0 || capacity - used < bytes) throw new Refused('host-full', `Host ${ports.id} is full`)
      const lane = await table.reserve(prefix, index, async () => {
        await rows.clear(index, stretchOf(prefix), async () => {})
        const lineage = await this.writeClaims(zone, index)
        checkCurrent()
        const lane = Object.assign(table.add(prefix, index, zone, 'stored'), { checkAt: 0 })
        lane.inherit(lineage)
        lane.enter()
        return lane
      })
      await rows.ready(lane)
      await table.saved()
    })
  }

  /** Writes down what the other lanes know, and returns their lineage. That is nothing only if each of their hosts says that it has no lane either. */
  private async writeClaims (zone: Descriptor, index: number): Promise<number[]> {
    const { peers, rows, auditor } = this.parts
    const replies = await peers.askLanes(zone, () => ({ type: 'digest', digest: true }), replies => replies.some(isGranted))
    if (replies.every(answer => isRefused(answer, 'absent'))) {
      auditor.owe()
      return []
    }
    const lineage = new Set<number>()
    for await (const page of listWholeZone(peers, zone, 1)) {
      for (const mark of page.lineage) lineage.add(mark)
      // Counting puts right the row of a block whose claims fill several pages.
      await rows.write(page.entries.flatMap(entry => rowChanges(index, entry.key, undefined, entry)))
    }
    return [...lineage]
  }

  private busy (zone: Descriptor): Refused {
    return new Refused('busy', `Host ${this.context.ports.id} cannot take a lane of zone ${zoneName(zone.prefix)} just now`)
  }
}
