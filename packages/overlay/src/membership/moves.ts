import { messageOf } from '../errors.ts'
import { contains, isArc } from '../ring/arc.ts'
import { INDEXES, RING, distance, positionOf, wrap } from '../ring/point.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, MINUTE_MS, Occasion, SECOND_MS, jittered } from '../util/time.ts'
import { YES, refusal } from '../wire/message.ts'
import type { ModeControl } from './mode.ts'
import type { Context } from '../context.ts'
import type { FindCover } from '../geometry/cover.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Message } from '../wire/message.ts'
import type { Arc, Move } from '../wire/messages.ts'

const STORE_KEY = '/state/index'

/** A segment longer than this many `q` marks a thin region. */
const THIN = 2
/** A node whose own segment is longer than this many `q` cannot be spared. */
const SPARABLE = 1.4
const ASK_EVERY_MS = 3 * SECOND_MS
const SLOWEST_ASK_MS = 5 * MINUTE_MS
const MOVE_AT_MOST_EVERY_MS = 30 * MINUTE_MS
/** Checking a claim costs a wide lookup. */
const CHECK_AT_MOST_EVERY_MS = 5 * SECOND_MS

/** Every server that any of many paths finds in the cover of a point. Undefined if none answered. */
export type CoverPositions = (point: number) => Promise<number[] | undefined>

/** The length of the stretch around a point that has none of the servers, within an arc that holds them all. */
function gapAround (point: number, arc: Arc, servers: ReadonlySet<number>): number {
  const at = distance(arc.start, point)
  const offsets = [...servers].map(position => distance(arc.start, position))
  return Math.min(arc.length, ...offsets.filter(offset => offset > at)) - Math.max(0, ...offsets.filter(offset => offset <= at))
}

/**
 * Brings far servers into a region that stays thin, as under attack (Distributed Storage, section 7.3).
 * We move only on what our own wide lookup has shown, and only if our present place can spare us.
 */
export class Moves {
  private readonly alarm: Alarm
  private refusals = 0
  private readonly moved: Occasion
  private readonly checked: Occasion

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random' | 'self' | 'store'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly mode: ModeControl,
    private readonly findCover: FindCover,
    private readonly coverPositions: CoverPositions
  ) {
    this.moved = new Occasion(context.clock)
    this.checked = new Occasion(context.clock)
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.invite()))
    ring.changed.on(() => {
      if (this.isThin()) this.alarm.set(jittered(context.random, ASK_EVERY_MS))
      else this.refusals = 0
    })
  }

  /** A node that has moved restarts where its records are. */
  async load (): Promise<void> {
    const stored = await this.context.store.get(STORE_KEY)
    if (stored?.length === 1) this.context.self.takeIndex(stored[0])
  }

  async asked ({ into }: Move, job: Job): Promise<Message> {
    const { context: { self, config }, ring } = this
    if (!isArc(into)) return refusal('malformed', 'no arc')
    if (!this.canMove() || this.checked.isWithin(CHECK_AT_MOST_EVERY_MS) || config.experiments.noMoves === true) return refusal('busy', 'cannot move now')
    const places = this.placesIn(into).filter(({ position }) => !ring.sees(position))
    if (places.length === 0) return refusal('declined', 'no position there')

    this.checked.mark()
    job.acknowledge()
    // Liars can hide servers on some paths, but one honest path is enough to show them.
    const end = wrap(into.start + into.length - 1)
    const around = await Promise.all([places[0].position, end].map(point => this.coverPositions(point)))
    if (around[0] === undefined || around[1] === undefined) return refusal('declined', 'the region did not answer')
    const inside = new Set([...around[0], ...around[1]].filter(other => contains(into, other)))
    const { reach, replication } = self.scale
    const isLong = into.length >= reach * THIN * 0.8
    const isEndHeldFromAfar = around[1].some(other => distance(other, end) >= into.length * 0.75)
    const isThin = isLong && inside.size <= replication && isEndHeldFromAfar
    if (!isThin || !this.canMove()) return refusal('declined', 'the region is not thin')

    // Movers that settled on a hole's crowded rim would pile up there round after round, and drain the rest of the ring.
    const gaps = places.map(({ position }) => gapAround(position, into, inside))
    const widest = Math.max(...gaps)
    if (widest < into.length / replication) return refusal('declined', 'no position in a wide gap')

    this.moved.mark()
    this.context.lifetime.background(this.move(places[gaps.indexOf(widest)].index))
    return YES
  }

  private isThin (): boolean {
    const { reach } = this.context.self.scale
    return this.ring.length > THIN * reach && reach < RING / 16
  }

  private canMove (): boolean {
    const { self } = this.context
    return self.serving && this.ring.length <= SPARABLE * self.scale.reach && !this.moved.isWithin(MOVE_AT_MOST_EVERY_MS)
  }

  private placesIn (arc: Arc): Array<{ index: number, position: number }> {
    const { self, random } = this.context
    const places = Array.from({ length: INDEXES }, (_, index) => ({ index, position: positionOf(self.id, index) ?? self.position }))
    return shuffled(random, places.filter(({ position }) => contains(arc, position)))
  }

  private async move (index: number): Promise<void> {
    const { store, observer } = this.context
    observer.log(`moving to position ${index}, into a thin region`)
    await this.mode.relocate(index)
    await store.write([{ key: STORE_KEY, value: Uint8Array.of(this.context.self.index) }])
      .catch((error: unknown) => observer.warn(`cannot save our new position: ${messageOf(error)}`))
  }

  private async invite (): Promise<void> {
    const { context: { self, random, config }, ring, links } = this
    if (!this.isThin() || config.experiments.noMoves === true) return
    // From anywhere: our own links lie in a few stretches, which a long attack would empty.
    const cover = await this.findCover(Math.floor(random.fraction() * RING))
    const named = shuffled(random, cover).find(({ contact: { id } }) => id !== self.id && links.peers.get(id)?.isNeighbour !== true)
    const far = named === undefined ? undefined : await links.open(named.contact)
    const reply = far === undefined || !this.isThin() ? undefined : await links.calls.ask(far, { type: 'move', move: { into: ring.segment } })
    this.refusals = reply !== undefined && reply.type !== 'refusal' ? 0 : this.refusals + 1
    this.alarm.set(jittered(random, Math.min(ASK_EVERY_MS * 1.1 ** this.refusals, SLOWEST_ASK_MS)))
  }
}
