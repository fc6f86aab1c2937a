import { Refused } from '../network/refusal.ts'
import { freeSpace, hasFreeSlot } from '../placement/slots.ts'
import { isSame, zoneName } from '../zones/descriptor.ts'
import { forgetBefore } from './claims.ts'
import type { Context } from '../context.ts'
import type { Adopt, Descriptor, HandIn } from '../wire/messages.ts'
import type { Copier } from './copier.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Shelf } from './shelf.ts'

/** How long a copied lane waits for the descriptor that names it, before it is handed back. */
const PROMISE_MS = 60_000

/** The receiving end of a move. */
export class Intake {
  constructor (private readonly context: Context, private readonly parts: { table: LaneTable, shelf: Shelf, copier: Copier }) {}

  /** Sets room aside for a lane and fills it. It goes live when a descriptor names us. */
  async adopt (zone: Descriptor, index: number, from: string, { bytes, room, rebuild, sealed }: Adopt): Promise<void> {
    const { table, shelf, copier } = this.parts
    const { ports } = this.context
    let lane = table.get(zone.prefix, index)
    const isPromised = lane !== undefined && table.incoming.has(lane)
    if ((sealed && !isPromised) || (lane === undefined ? table.overlaps(zone.prefix, index) : lane.isLive || !isSame(lane.zone, zone))) {
      throw new Refused('busy', `Host ${ports.id} cannot take a lane of zone ${zoneName(zone.prefix)} just now`)
    }
    // What is left of an earlier attempt, or of a time when the lane was ours, is built on.
    const load = table.load()
    const hasSlot = lane === undefined ? hasFreeSlot(load) : load.slots > 0
    if (!isPromised && (!hasSlot || freeSpace(load) + (lane?.bytes ?? 0) < room)) throw new Refused('host-full', `Host ${ports.id} is full`)
    lane ??= table.add(zone.prefix, index, zone)
    const promise = { bytes, until: Infinity }
    table.incoming.set(lane, promise)
    try {
      await table.saved()
      const listed = new Set(await (rebuild ? copier.rebuild(lane) : copier.copy(lane, from)))
      // An old block that only we remember was deleted so long ago that its release is gone too.
      const cutoff = forgetBefore(ports.clock.now())
      await shelf.forget(lane, ({ stamp }, key) => stamp < cutoff && !listed.has(key))
      if (lane.gaps().length > 0) lane.checkAt = 0
    } finally {
      promise.until = ports.clock.elapsed() + PROMISE_MS
    }
  }

  /** Takes in what a retired copy of our lane has. That is nothing after a clean move, and the union after a partition. */
  async absorb (lane: Lane, from: string, { since }: HandIn): Promise<void> {
    const isSettled = (): void => {
      if (lane.isChanging) throw new Refused('busy', `Zone ${zoneName(lane.prefix)} is being changed`)
    }
    isSettled()
    await this.parts.table.saved()
    await this.parts.copier.copy(lane, from, since)
    isSettled()
  }
}
