import { PROBE_TIMEOUT_MS } from '../membership/self-tuning.ts'
import { sharedView, viewSum } from '../membership/nearby.ts'
import { isArc } from '../ring/arc.ts'
import { Alarm, jittered } from '../util/time.ts'
import { newDifferences } from '../wire/bodies.ts'
import { differencesIn } from '../wire/message.ts'
import type { Context } from '../context.ts'
import type { Repair } from '../holder/repair.ts'
import type { Links } from '../links/links.ts'
import type { FailureDetector } from '../membership/failure-detector.ts'
import type { Neighbours } from '../membership/neighbours.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Differences, Linkers, Probe } from '../wire/messages.ts'

const MAX_LINKERS = 1024
/** A newly adjacent neighbour is probed this soon: it may be the first we see of another network. */
const FIRST_PROBE_MS = 1000

interface Watched {
  /** Undefined until the first exchange. */
  probedAt?: number
  dueAt: number
  /** The servers that it shares a kept link with, who must hear if it dies. */
  linkers: number[]
  /** A digest of our own linkers, as it last heard them, if it has. */
  toldSum?: number
}

/**
 * Probes the two adjacent neighbours often. One exchange shows both ends alive,
 * and carries digests of their views and records, so it also finds what to repair.
 * The watched are just our adjacent neighbours, and each has a time at which it is due.
 */
export class CloseWatch {
  private watched = new Map<Peer, Watched>()
  /** Our own linkers, until that may have changed. */
  private linkers: { positions: number[], sum: number } | undefined = undefined
  private readonly alarm: Alarm

  constructor (
    private readonly context: Context<'clock' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly detector: FailureDetector,
    private readonly neighbours: Neighbours,
    private readonly repair: Repair
  ) {
    this.alarm = new Alarm(context.clock, () => this.probeDue())
    ring.changed.on(() => this.follow())
    repair.stretches.learned.on(() => this.hurry())
    const forgetLinkers = (): void => { this.linkers = undefined }
    links.keeper.keptChanged.on(forgetLinkers)
    links.described.on(forgetLinkers)
  }

  /** Who to tell of this peer's death, if we are one of its watchers. */
  linkersOf (peer: Peer): number[] | undefined {
    return this.watched.get(peer)?.linkers
  }

  answer (peer: Peer, probe: Probe): Differences {
    const { context: { self }, ring } = this
    const differences = newDifferences()
    if (!self.serving || !peer.onRing) return differences
    if (isArc(probe.view) && viewSum(self, ring, probe.view) !== probe.viewSum) {
      differences.view = true
      this.neighbours.compareWith(peer)
    }
    if (probe.compare !== undefined) differences.families = this.repair.compared(peer, probe.compare)
    const watched = this.watched.get(peer)
    if (watched !== undefined) {
      this.exchanged(peer, watched, probe.linkers)
      differences.linkers = this.linkersFor(watched)
    }
    return differences
  }

  private follow (): void {
    const [after, before] = [this.ring.at(1), this.ring.at(-1)].map(peer => peer?.isNeighbour === true ? peer : undefined)
    const adjacent = [after, before].filter(peer => peer !== undefined)
    if (this.watched.size === new Set(adjacent).size && adjacent.every(peer => this.watched.has(peer))) return
    const dueAt = this.context.clock.elapsed() + jittered(this.context.random, FIRST_PROBE_MS)
    this.watched = new Map(adjacent.map(peer => [peer, this.watched.get(peer) ?? { probedAt: undefined, dueAt, linkers: [], toldSum: undefined }]))
    this.alarm.set(0)
  }

  /** We have records that the next neighbour along may lack too. */
  private hurry (): void {
    const now = this.context.clock.elapsed()
    for (const watched of this.watched.values()) {
      watched.dueAt = Math.min(watched.dueAt, watched.probedAt === undefined ? now : watched.probedAt + FIRST_PROBE_MS)
    }
    this.alarm.set(0)
  }

  private probeDue (): void {
    const now = this.context.clock.elapsed()
    for (const [peer, watched] of this.watched) {
      if (watched.dueAt <= now) this.probe(peer, watched)
      this.alarm.set(watched.dueAt - now)
    }
  }

  private probe (peer: Peer, watched: Watched): void {
    const { context: { self }, ring, repair } = this
    this.exchanged(peer, watched, undefined)
    const view = this.neighbours.busy ? undefined : sharedView(self, ring, peer)
    const probe = { view, viewSum: view === undefined ? 0 : viewSum(self, ring, view), compare: repair.digestsFor(peer), linkers: this.linkersFor(watched) }
    this.links.calls.start(peer, { type: 'probe', probe }, { timeoutMs: Math.max(PROBE_TIMEOUT_MS, peer.shortWaitMs) }, reply => {
      const differences = differencesIn(reply)
      if (differences === undefined) {
        watched.toldSum = undefined
        return
      }
      if (differences.linkers !== undefined) watched.linkers = differences.linkers.positions
      if (differences.view) this.neighbours.compareWith(peer)
      if (probe.compare?.arc !== undefined) repair.differs(peer, probe.compare.arc, differences.families)
    })
  }

  private exchanged (peer: Peer, watched: Watched, linkers: Linkers | undefined): void {
    if (linkers !== undefined) watched.linkers = linkers.positions
    watched.probedAt = this.context.clock.elapsed()
    // Each node probes its successor. It probes its predecessor only when that probe fails to come.
    const { watchMs } = this.detector.periods
    watched.dueAt = watched.probedAt + (peer === this.ring.at(1) ? watchMs * (0.9 + this.context.random.fraction() / 10) : watchMs + 1000)
  }

  private linkersFor (watched: Watched): Linkers | undefined {
    if (this.linkers === undefined) {
      const positions = this.ring.peers.filter(peer => peer.kept).slice(0, MAX_LINKERS).map(peer => peer.position)
      this.linkers = { positions, sum: positions.reduce((sum, position) => sum + position, 0) }
    }
    const { positions, sum } = this.linkers
    if (sum === watched.toldSum) return undefined
    watched.toldSum = sum
    return { positions }
  }
}
