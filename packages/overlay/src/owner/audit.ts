import { WHOLE_RING, contains } from '../ring/arc.ts'
import { RING, pointOf, wrap } from '../ring/point.ts'
import { Emitter } from '../util/emitter.ts'
import { groupBy, shuffled } from '../util/lists.ts'
import { Semaphore } from '../util/semaphore.ts'
import { Alarm, MINUTE_MS, SECOND_MS, inLull, jittered } from '../util/time.ts'
import type { OwnPeerRecord } from './own-peer-record.ts'
import type { Renewal } from './renewal.ts'
import type { Asking } from '../asker/index.ts'
import type { Finding, OwnRecord } from '../asker/inspector.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Stored } from '../store/index.ts'
import type { PointIndex } from '../store/point-index.ts'
import type { Arc } from '../wire/messages.ts'

/** A doubt is looked into twice, since the first look may come before the last holder has gone. */
const FIRST_LOOK_MS = SECOND_MS
const SECOND_LOOK_MS = 6 * SECOND_MS
const UNANSWERED_MS = 15 * SECOND_MS
/** Holders that we have no link to can go unnoticed. */
const PATROL_MS = 10 * MINUTE_MS
const MAX_DOUBTS = 32
/** Up to this many keys are each read back. Of more, one stands for each stretch. */
const FEW_KEYS = 16
const CANDIDATES = 8
const TRIES_FOR_STRETCH = 3
const AT_ONCE = 16
/** With more than this share of the samples lost, those that were found prove little. */
const WHOLESALE = 0.5

interface Doubt {
  arc: Arc
  raisedAt: number
  dueAt: number
  isLastLook: boolean
}

interface Sample {
  family: string
  stretch: Arc
  finding: Finding
}

/** Once something is known to be missing, holders that cannot tell get no benefit of the doubt. */
const isLost = ({ finding }: Sample): boolean => finding === 'missing' || finding === 'unsure'

/** The lost stretches, and those next to them: a loss seldom ends just where a stretch does. */
function withEdges (samples: Sample[]): Sample[] {
  return [...groupBy(samples, ({ family }) => family).values()].flatMap(row =>
    row.filter((sample, i) => isLost(sample) || (sample.stretch.length > 1 && [-1, 1].some(step => isLost(row[(i + step + row.length) % row.length])))))
}

/** The second look takes other samples than the first, where there are any. */
function laterHalf (index: PointIndex, stretch: Arc): Arc {
  const half = { start: wrap(stretch.start + Math.floor(stretch.length / 2)), length: Math.ceil(stretch.length / 2) }
  return index.list(half, 1).length > 0 ? half : stretch
}

/**
 * After anything that may have cost the network our records, reads a few of them back, and announces again where they are missing.
 * A doubt is kept until other holders have answered it, and nothing is announced again on a doubt alone.
 */
export class Audit {
  /** Some record of ours was missing, so others may be that are not in the ledger. */
  readonly foundLoss = new Emitter()
  private doubts: Doubt[] = []
  private readonly alarm: Alarm
  private readonly patrolAlarm: Alarm
  private readonly turns = new Semaphore(AT_ONCE)
  private running = false

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'random'>,
    private readonly below: Pick<Linked, 'ring'> & Pick<Stored, 'ledger'> & Pick<Asking, 'writer' | 'inspector'>,
    private readonly peerRecord: OwnPeerRecord,
    private readonly renewal: Renewal
  ) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.run()))
    this.patrolAlarm = new Alarm(context.clock, () => this.patrol())
  }

  start (): void {
    this.patrolAlarm.set(jittered(this.context.random, PATROL_MS))
  }

  doubt (arc: Arc, isLastLook: boolean = false): void {
    const { clock, config } = this.context
    if (config.experiments.noRenewal === true || !this.hasRecordsIn(arc)) return
    const doubt = { arc, raisedAt: clock.elapsed(), dueAt: clock.elapsed() + FIRST_LOOK_MS, isLastLook }
    const isWhole = arc.length === RING || this.doubts.length >= MAX_DOUBTS
    // A look at the whole ring that is still to come will do for this too.
    if (!isWhole && this.doubts.some(other => other.arc.length === RING && !other.isLastLook)) return
    this.doubts = isWhole ? [{ ...doubt, arc: WHOLE_RING, isLastLook: false }] : [...this.doubts, doubt]
    this.alarm.set(FIRST_LOOK_MS)
  }

  private hasRecordsIn (arc: Arc): boolean {
    const { shelves } = this.below.ledger
    return shelves.isLoading || contains(arc, pointOf(this.peerRecord.key)) || shelves.families().some(family => shelves.index(family).list(arc, 1).length > 0)
  }

  /** Looks at our peer record, and at a few keys from anywhere. */
  private patrol (): void {
    const { below: { ledger: { shelves } }, context: { random } } = this
    this.start()
    const from = { start: Math.floor(random.fraction() * RING), length: RING }
    const points = shelves.families().flatMap(family => shelves.index(family).stretches(from, RING / FEW_KEYS).map(({ start }) => start))
    for (const start of [pointOf(this.peerRecord.key), ...shuffled(random, points).slice(0, FEW_KEYS)]) this.doubt({ start, length: 1 }, true)
  }

  private async run (): Promise<void> {
    const { clock, lifetime } = this.context
    // Finding a first server raises a doubt of its own, which wakes these.
    if (this.running || this.below.ring.peers.length === 0 || lifetime.ended) return
    const due = this.doubts.filter(({ dueAt }) => dueAt <= clock.elapsed())
    this.doubts = this.doubts.filter(doubt => !due.includes(doubt))
    this.running = true
    try {
      if (this.below.ledger.shelves.isLoading) await this.below.ledger.shelves.loaded
      // In turn, so that of two that overlap, the second finds what the first has announced.
      for (const doubt of due) {
        const isAnswered = await this.settle(doubt)
        const dueAt = clock.elapsed() + (doubt.isLastLook ? UNANSWERED_MS : SECOND_LOOK_MS)
        if ((!isAnswered || !doubt.isLastLook) && this.doubts.length < 2 * MAX_DOUBTS) this.doubts.push({ ...doubt, dueAt, isLastLook: true })
      }
    } finally {
      this.running = false
      for (const { dueAt } of this.doubts) this.alarm.set(dueAt - clock.elapsed())
    }
  }

  /** Resolves to whether every holder that was asked could be heard. */
  private async settle (doubt: Doubt): Promise<boolean> {
    const [samples, ownPoint] = await Promise.all([this.lookInto(doubt), this.lookAtOwnPoint(doubt)])
    const isAnswered = ownPoint !== 'unknown' && samples.every(({ finding }) => finding !== 'unknown')
    if (ownPoint !== 'missing' && samples.every(({ finding }) => finding !== 'missing')) return isAnswered

    this.foundLoss.emit()
    // One loss may be part of a larger. We look before we announce anything, which would hide it.
    const everywhere = doubt.arc.length === RING ? samples : await this.lookInto({ ...doubt, arc: WHOLE_RING, isLastLook: false })
    const isWholesale = everywhere.filter(isLost).length > everywhere.length * WHOLESALE
    const renew = ({ family, stretch }: Sample): Promise<number> => this.turns.run(() => this.renewal.renewIn(stretch, [family]))
    await (isWholesale ? this.renewal.renewIn(WHOLE_RING) : Promise.all([...new Set([everywhere, samples])].flatMap(withEdges).map(renew)))
    if (doubt.arc.length < RING) this.doubt(WHOLE_RING)
    return isAnswered
  }

  private async lookInto ({ arc, isLastLook }: Doubt): Promise<Sample[]> {
    const { ledger: { shelves }, writer } = this.below
    return await Promise.all(shelves.families().flatMap(family => {
      const index = shelves.index(family)
      const longest = index.list(arc, FEW_KEYS + 1).length > FEW_KEYS ? Math.ceil(writer.widestSpan / 2) : 1
      return index.stretches(arc, longest).map(async stretch =>
        ({ family, stretch, finding: await this.sample(family, isLastLook ? laterHalf(index, stretch) : stretch, isLastLook) }))
    }))
  }

  private async lookAtOwnPoint ({ arc, raisedAt, isLastLook }: Doubt): Promise<Finding | undefined> {
    const { peerRecord } = this
    if (!contains(arc, pointOf(peerRecord.key)) || (peerRecord.publishedAt ?? Infinity) > raisedAt) return undefined
    const finding = await this.inspect(await peerRecord.current(), isLastLook)
    if (finding === 'missing' || finding === 'displaced' || finding === 'readdress') peerRecord.sendAgain('own point')
    return finding
  }

  private async inspect (own: OwnRecord, isLastLook: boolean): Promise<Finding> {
    const { addresses } = await this.peerRecord.current()
    const finding = await this.turns.run(() => inLull(this.context.clock, () => this.below.inspector.inspect(own, addresses)))
    return finding === 'unsure' && isLastLook ? 'missing' : finding
  }

  /** The oldest keys speak for a stretch, as newer ones may have been sent after the loss. */
  private async sample (family: string, stretch: Arc, isLastLook: boolean): Promise<Finding> {
    const { ledger } = this.below
    const owned = await this.turns.run(() => ledger.read(family, ledger.shelves.index(family).list(stretch, CANDIDATES)))
    const samples = owned.filter(({ item }) => !item.unannounced).sort((a, b) => a.item.stamp - b.item.stamp).slice(0, TRIES_FOR_STRETCH)
    for (const { item, point } of samples) {
      const finding = await this.inspect(item, isLastLook)
      if (finding === 'readdress') this.peerRecord.sendAgain('holders')
      if (finding !== 'displaced') return finding
      await this.renewal.renewIn({ start: point, length: 1 }, [family])
    }
    return samples.length === TRIES_FOR_STRETCH ? 'missing' : 'held'
  }
}
