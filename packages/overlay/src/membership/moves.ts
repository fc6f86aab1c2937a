import { background } from '../context.ts'
import { messageOf } from '../errors.ts'
import { contains, isArc } from '../ring/arc.ts'
import { INDEXES, RING, distance, positionOf, separation, wrap } from '../ring/point.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS, jittered } from '../util/time.ts'
import { YES, refusal } from '../wire/bodies.ts'
import type { ModeControl } from './mode.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Arc, Body, Move } from '../wire/messages.ts'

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

/** Brings far servers into a region that stays thin, as under attack (Distributed Storage, section 7.3). */
export class Moves {
  private readonly alarm: Alarm
  private refusals = 0
  private movedAt = -Infinity
  private checkedAt = -Infinity

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly mode: ModeControl,
    private readonly coverPositions: CoverPositions
  ) {
    this.alarm = new Alarm(context.clock, () => background(context, this.invite()))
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

  async asked ({ into }: Move, job: Job): Promise<Body> {
    const { context: { self, clock, config }, ring } = this
    const now = clock.elapsed()
    if (!isArc(into)) return refusal('malformed', 'no arc')
    if (!this.canMove() || now - this.checkedAt < CHECK_AT_MOST_EVERY_MS || config.experiments.noMoves === true) return refusal('busy', 'cannot move now')
    const index = this.indexIn(into)
    const position = index === undefined ? undefined : positionOf(self.id, index)
    if (index === undefined || position === undefined || ring.sees(position)) return refusal('declined', 'no position there')

    this.checkedAt = now
    job.acknowledge()
    // Liars can hide servers on some paths, but one honest path is enough to show them.
    const end = wrap(into.start + into.length - 1)
    const around = await Promise.all([position, end].map(point => this.coverPositions(point)))
    if (around[0] === undefined || around[1] === undefined) return refusal('declined', 'the region did not answer')
    const inside = new Set([...around[0], ...around[1]].filter(other => contains(into, other)))
    const { reach, replication } = self.scale
    const thin = into.length >= reach * THIN * 0.8 && inside.size <= replication && around[1].some(other => distance(other, end) >= into.length * 0.75)
    if (!thin || !this.canMove()) return refusal('declined', 'the region is not thin')

    this.movedAt = clock.elapsed()
    background(this.context, this.move(index))
    return YES
  }

  private isThin (): boolean {
    const { reach } = this.context.self.scale
    return this.ring.length > THIN * reach && reach < RING / 16
  }

  private canMove (): boolean {
    const { self, clock } = this.context
    return self.serving && this.ring.length <= SPARABLE * self.scale.reach && clock.elapsed() - this.movedAt >= MOVE_AT_MOST_EVERY_MS
  }

  private indexIn (arc: Arc): number | undefined {
    const { self, random } = this.context
    const indexes = shuffled(random, Array.from({ length: INDEXES }, (_, index) => index))
    return indexes.find(index => contains(arc, positionOf(self.id, index) ?? self.position))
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
    const far = shuffled(random, ring.peers).find(peer => peer.responsive && peer.kept && separation(peer.offset, 0) > ring.length + 3 * self.scale.reach)
    const reply = far === undefined ? undefined : await links.calls.ask(far, { move: { into: ring.segment } })
    this.refusals = reply !== undefined && reply.refusal === undefined ? 0 : this.refusals + 1
    this.alarm.set(jittered(random, Math.min(ASK_EVERY_MS * 1.1 ** this.refusals, SLOWEST_ASK_MS)))
  }
}
