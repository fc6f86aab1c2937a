import { pointOf } from '../coding/key.ts'
import { slotCount } from '../placement/slots.ts'
import { shared } from '../util/concurrency.ts'
import { Charter, LaneRecord } from '../wire/messages.ts'
import { NO_VOTE } from '../zones/agreement.ts'
import { isSame, outranks, zoneName } from '../zones/descriptor.ts'
import { zoneHint } from '../zones/locator.ts'
import { dayOf } from './claims.ts'
import { Lane } from './lane.ts'
import { CHARTER_PATH, lanePath } from './layout.ts'
import type { Context } from '../context.ts'
import type { Descriptor, Entry, Load } from '../wire/messages.ts'

export const CHECK_PERIOD_MS = 600_000

/**
 * This host's lanes and its space. Lanes with the same index never overlap, so a fragment belongs to just one.
 * Always: `load()` counts every lane and every promise of room, and a changed lane is saved or marked as unsaved.
 */
export class LaneTable {
  draining = false
  /** Tells this run of the host from any other. */
  readonly epoch: number
  /** Goes up with every change to a lane. */
  revision = 0
  /** The bytes of writes that have been admitted, and have not reached the disk. */
  pendingBytes = 0
  /** The lanes that are being copied in, with the room promised to each and when the promise lapses. */
  readonly incoming = new Map<Lane, { bytes: number, until: number }>()
  private readonly byPrefix = new Map<string, Lane[]>()
  private readonly unsaved = new Map<string, Lane>()
  private hasSavedCharter = false
  private storedBytes = 0
  private count = 0

  constructor (private readonly context: Context) {
    this.epoch = 1 + Math.floor(context.ports.random.fraction() * (2 ** 32 - 1))
  }

  load (): Load {
    const { settings: { capacity, oversubscription }, terms, disks: { room, trouble } } = this.context
    let promised = this.pendingBytes
    for (const [lane, { bytes }] of this.incoming) promised += Math.max(0, bytes - lane.bytes)
    return {
      capacity,
      used: this.storedBytes + promised,
      slots: this.draining || trouble !== undefined ? 0 : slotCount(capacity, terms.charter.slotSize, oversubscription),
      lanes: this.count,
      depth: this.count === 1 ? this.all()[0].prefix.length : 0,
      epoch: this.epoch,
      room: room === Infinity ? undefined : Math.max(0, room - promised),
      trouble: trouble?.reason ?? '',
      batches: true
    }
  }

  all (): Lane[] {
    return [...this.byPrefix.values()].flat()
  }

  live (): Lane[] {
    return this.all().filter(lane => lane.isLive)
  }

  get (prefix: string, index: number): Lane | undefined {
    return this.byPrefix.get(prefix)?.find(lane => lane.index === index)
  }

  descriptorAt (prefix: string): Descriptor | undefined {
    return this.byPrefix.get(prefix)?.find(lane => lane.zone.prefix === prefix)?.zone
  }

  /** The lanes whose prefix is `point` or leads to it. */
  covering (point: string): Lane[] {
    const lanes: Lane[] = []
    for (let length = 0; length <= point.length; length++) lanes.push(...this.byPrefix.get(point.slice(0, length)) ?? [])
    return lanes
  }

  holding (key: string, index: number): Lane | undefined {
    return this.covering(pointOf(key).slice(0, this.context.zones.depth)).find(lane => lane.index === index)
  }

  overlaps (prefix: string, index: number): boolean {
    return this.all().some(lane => lane.index === index && (prefix.startsWith(lane.prefix) || lane.prefix.startsWith(prefix)))
  }

  setEntry (lane: Lane, key: string, entry: Entry | undefined): void {
    this.storedBytes += lane.set(key, entry)
    this.revision++
  }

  add (prefix: string, index: number, zone: Descriptor): Lane {
    const { ports, terms, zones } = this.context
    const lane = new Lane(prefix, index, zone, ports.id, terms.charter)
    lane.checkAt = ports.clock.elapsed() + CHECK_PERIOD_MS * ports.random.fraction()
    lane.agreedAt = dayOf(ports.clock.now())
    this.byPrefix.set(prefix, [...this.byPrefix.get(prefix) ?? [], lane])
    this.count++
    zones.depth = Math.max(zones.depth, prefix.length)
    ports.directory.announce(zoneHint(prefix))
    this.touch(lane)
    return lane
  }

  remove (lane: Lane): void {
    const others = this.byPrefix.get(lane.prefix)?.filter(other => other !== lane) ?? []
    if (others.length > 0) {
      this.byPrefix.set(lane.prefix, others)
    } else {
      this.byPrefix.delete(lane.prefix)
      this.context.ports.directory.withdraw(zoneHint(lane.prefix))
    }
    lane.gone = true
    this.incoming.delete(lane)
    this.storedBytes -= lane.bytes
    this.count--
    this.touch(lane)
  }

  /** Brings our lanes into line with a descriptor. */
  follow (zone: Descriptor): void {
    for (const old of this.covering(zone.prefix).filter(lane => outranks(zone, lane.zone))) {
      const lane = this.narrow(old, zone.prefix)
      const wasExpected = this.incoming.delete(lane) || old.vote.successors.some(successor => isSame(successor, zone))
      Object.assign(lane, { zone, vote: NO_VOTE, sealed: false, retryAt: 0 })
      if (lane.isLive) lane.enter()
      else lane.redundant ||= wasExpected && old.confirmed
      // We had no part in this change, and may have missed more.
      if (!wasExpected) lane.checkAt = 0
      this.touch(lane)
    }
  }

  /** Marks a lane's record as needing to be saved. */
  touch (lane: Lane): void {
    this.revision++
    this.unsaved.set(lanePath(lane.index, zoneName(lane.prefix)), lane)
  }

  /** Takes the lanes as they are to be what the disk already has. */
  markSaved (): void {
    this.hasSavedCharter = this.count > 0
    this.unsaved.clear()
  }

  /** Resolves once every change so far is on disk. Nothing is promised to a peer before that. */
  readonly saved = shared(async (): Promise<void> => {
    if (this.unsaved.size === 0) return
    const { lifetime, disks, terms } = this.context
    lifetime.check()
    const batch = [...this.unsaved]
    this.unsaved.clear()
    // Removals go last: if a split is cut short, the parent is still there to be split again.
    const changes = batch.toSorted(([, a], [, b]) => Number(a.gone) - Number(b.gone))
      .map(([key, lane]) => ({ key, value: lane.gone ? undefined : LaneRecord.encode(lane) }))
    try {
      // Once, and before any lane, so that a power cut cannot tear a charter that a lane depends on.
      if (!this.hasSavedCharter) await disks.writeRecords([{ key: CHARTER_PATH, value: Charter.encode(terms.charter) }])
      this.hasSavedCharter = true
      await disks.writeRecords(changes)
    } catch (error) {
      for (const [key, lane] of batch) if (!this.unsaved.has(key)) this.unsaved.set(key, lane)
      throw error
    }
  })

  /** A failing disk must not keep its lanes from leaving it. Whatever a restart then undoes is merged as a rival is. */
  async savedIfPossible (): Promise<boolean> {
    return await this.context.disks.ifPossible(async () => await this.saved())
  }

  /** Splits a lane down to `prefix`. The other halves keep the old descriptor until we hear of theirs. */
  private narrow (whole: Lane, prefix: string): Lane {
    let lane = whole
    while (lane.prefix.length < prefix.length) {
      const parent = lane
      const depth = parent.prefix.length
      this.remove(parent)
      const halves = ['0', '1'].map(bit => Object.assign(this.add(parent.prefix + bit, parent.index, parent.zone), {
        confirmed: parent.confirmed, redundant: parent.redundant, checkAt: parent.checkAt, lineage: parent.lineage, agreedAt: parent.agreedAt
      }))
      for (const [key, entry] of parent.entries) this.setEntry(halves[Number(pointOf(key)[depth])], key, entry)
      lane = halves[Number(prefix[depth])]
    }
    return lane
  }
}
