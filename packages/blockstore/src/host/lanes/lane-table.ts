import { assert } from '@shingle/overlay'
import { dayOf } from '../../claims/claims.ts'
import { pointOf } from '../../coding/key.ts'
import { slotCount } from '../../placement/slots.ts'
import { shared } from '../../util/concurrency.ts'
import { Charter, LaneRecord } from '../../wire/messages.ts'
import { NO_VOTE } from '../../network/agreement.ts'
import { isSame, outranks, zoneName } from '../../zones/descriptor.ts'
import { zoneHint } from '../../network/locator.ts'
import { Lane } from './lane.ts'
import { CHARTER_PATH, lanePath } from '../../disk/layout.ts'
import type { Context } from '../../context.ts'
import type { Descriptor, Entry, Load } from '../../wire/messages.ts'
import type { Tally } from './tally.ts'

export const CHECK_PERIOD_MS = 600_000

/**
 * This host's lanes and its space. Lanes with the same index never overlap, so a fragment belongs to just one.
 * `load()` counts every lane and every promise of room, and a changed lane is saved or marked as unsaved.
 */
export class LaneTable {
  draining = false
  /** On the elapsed clock. Until then no file should be removed, as others may have lost their claims on its blocks. */
  recoveringUntil = 0
  /** Tells this run of the host from any other. */
  readonly epoch: number
  /** Goes up with every change to a lane. */
  revision = 0
  /** The bytes of writes that have been admitted, and have not reached the disk. */
  pendingBytes = 0
  /** The lanes that are being copied in, with the room promised to each and when the promise lapses. */
  readonly incoming = new Map<Lane, { bytes: number, until: number }>()
  /** The lanes whose tallies must be made from the disk. A `new` one must first be rid of whatever rows an earlier lane left there. */
  readonly uncounted = new Map<Lane, 'new' | 'stored'>()
  /** Where rows are being written or removed that belong to no lane. */
  private readonly reserved = new Set<{ prefix: string, index: number }>()
  private readonly byPrefix = new Map<string, Lane[]>()
  private readonly unsaved = new Map<string, Lane>()
  private givesHints = false
  private hasSavedCharter = false
  private storedBytes = 0
  private count = 0

  constructor (private readonly context: Context) {
    this.epoch = 1 + Math.floor(context.ports.random.fraction() * (2 ** 32 - 1))
  }

  load (): Load {
    const { settings: { capacity, oversubscription }, terms, disks: { room, trouble }, ports: { clock } } = this.context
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
      recovering: clock.elapsed() < this.recoveringUntil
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
    return [...this.all(), ...this.reserved].some(lane => lane.index === index && (prefix.startsWith(lane.prefix) || lane.prefix.startsWith(prefix)))
  }

  /** Keeps any lane from being made there meanwhile. */
  async reserve<T> (prefix: string, index: number, work: () => Promise<T>): Promise<T> {
    const place = { prefix, index }
    this.reserved.add(place)
    return await work().finally(() => this.reserved.delete(place))
  }

  /** Notes a change to a lane's rows. */
  change (lane: Lane, before: Entry | undefined, after: Entry | undefined): void {
    const { charter } = this.context.terms
    if (this.uncounted.has(lane)) return
    this.storedBytes -= lane.bytes
    lane.tally.count(before, -1, charter)
    lane.tally.count(after, 1, charter)
    this.storedBytes += lane.bytes
    assert(lane.tally.isPossible, "a lane's tally is the sum of its rows")
    this.revision++
  }

  setTally (lane: Lane, tally: Tally): void {
    if (lane.gone) return
    this.storedBytes += tally.bytes - lane.bytes
    lane.tally = tally
    this.uncounted.delete(lane)
    this.revision++
  }

  /** Has the lane counted again before it is next used. */
  distrust (lane: Lane): void {
    if (!lane.gone && !this.uncounted.has(lane)) this.uncounted.set(lane, 'stored')
    this.revision++
  }

  add (prefix: string, index: number, zone: Descriptor, rows: 'new' | 'stored'): Lane {
    const { ports, zones } = this.context
    assert(this.covering(prefix).every(other => other.index !== index), 'lanes with one index do not overlap')
    const lane = new Lane(prefix, index, zone, ports.id)
    this.uncounted.set(lane, rows)
    lane.checkAt = ports.clock.elapsed() + CHECK_PERIOD_MS * ports.random.fraction()
    lane.agreedAt = dayOf(ports.clock.now())
    this.byPrefix.set(prefix, [...this.byPrefix.get(prefix) ?? [], lane])
    this.count++
    zones.depth = Math.max(zones.depth, prefix.length)
    if (this.givesHints) ports.directory.announce(zoneHint(prefix))
    this.touch(lane)
    return lane
  }

  remove (lane: Lane): void {
    assert(this.get(lane.prefix, lane.index) === lane, 'a lane is counted out once')
    const others = this.byPrefix.get(lane.prefix)?.filter(other => other !== lane) ?? []
    if (others.length > 0) {
      this.byPrefix.set(lane.prefix, others)
    } else {
      this.byPrefix.delete(lane.prefix)
      this.context.ports.directory.withdraw(zoneHint(lane.prefix))
    }
    lane.gone = true
    this.incoming.delete(lane)
    this.uncounted.delete(lane)
    this.storedBytes -= lane.bytes
    this.count--
    this.touch(lane)
  }

  /** For a store with more hosts than a node tracks. In a smaller one all are asked anyway, and a hint for each lane would only take memory. */
  giveHints (): void {
    if (!this.givesHints) for (const prefix of this.byPrefix.keys()) this.context.ports.directory.announce(zoneHint(prefix))
    this.givesHints = true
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
      const rows = this.uncounted.get(parent) ?? 'stored'
      this.remove(parent)
      const halves = parent.halves = ['0', '1'].map(bit => Object.assign(this.add(parent.prefix + bit, parent.index, parent.zone, rows), {
        confirmed: parent.confirmed, redundant: parent.redundant, checkAt: parent.checkAt, lineage: parent.lineage, agreedAt: parent.agreedAt
      }))
      for (const half of halves) this.storedBytes += half.tally.bytes = Math.ceil(parent.bytes / 2)
      lane = halves[Number(prefix[depth])]
    }
    return lane
  }
}
