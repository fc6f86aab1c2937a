import { Emitter } from '../util/emitter.ts'
import { Alarm, Occasion, SECOND_MS, inLull, jittered, sleep } from '../util/time.ts'
import { PLAIN_PROBE, isRefused } from '../wire/message.ts'
import { FailureRate } from './failure-rate.ts'
import { PROBE_TIMEOUT_MS, tunePeriods } from './self-tuning.ts'
import type { Periods } from './self-tuning.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Bridges } from '../links/bridges.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'

/** When this share of the neighbours fails within one window, the rest are probed; at the second, everyone is. */
const ALARMING = 0.1
const MASSIVE = 0.3
const WINDOW_MS = 30 * SECOND_MS
/** Deaths this soon after a massive failure are taken for part of it. */
const AFTERMATH_MS = 60 * SECOND_MS
/** News from peers is only a hint, and makes us probe one peer no more often than this. */
const HINT_INTERVAL_MS = SECOND_MS

/**
 * Decides that a peer is dead: only ever from our own two unanswered probes.
 * A peer is being judged at most once at a time, and no other node's word counts as a probe.
 */
export class FailureDetector {
  /** It missed the first probe. */
  readonly failing = new Emitter<[Peer]>()
  /** It missed the second, and is about to be dropped. */
  readonly dead = new Emitter<[Peer]>()
  readonly massiveFailure = new Emitter()
  periods: Periods
  private readonly rate: FailureRate
  private readonly checking = new Set<Peer>()
  private readonly alarm: Alarm
  private failures: Array<{ peer: Peer, at: number }> = []
  private readonly alarmed: Occasion
  private readonly massive: Occasion

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly table: Table,
    private readonly links: Links,
    private readonly bridges: Bridges
  ) {
    this.alarmed = new Occasion(context.clock)
    this.massive = new Occasion(context.clock)
    this.rate = new FailureRate(context.clock.elapsed())
    this.periods = this.tune()
    this.alarm = new Alarm(context.clock, () => this.probeQuiet())
    links.calls.overdue.on(peer => this.check(peer))
    links.broken.on(peer => this.check(peer))
  }

  start (): void {
    this.alarm.set(jittered(this.context.random, WINDOW_MS))
  }

  get failuresPerMs (): number {
    return this.rate.perMs(this.context.clock.elapsed(), this.links.keeper.used)
  }

  get inMassiveFailure (): boolean {
    return this.massive.isWithin(AFTERMATH_MS)
  }

  /** Someone says that the peer is dead. */
  hint (peer: Peer): void {
    if (this.context.clock.elapsed() - peer.heardAt >= HINT_INTERVAL_MS) this.check(peer)
  }

  private check (peer: Peer): void {
    if (this.checking.has(peer) || this.context.lifetime.ended) return
    this.checking.add(peer)
    this.context.lifetime.background(this.judge(peer).finally(() => this.checking.delete(peer)))
  }

  private tune (): Periods {
    const { config, self } = this.context
    return config.experiments.fixedPeriods ?? tunePeriods(config.targetLoss, this.failuresPerMs, this.table.geometry.hops, self.serving)
  }

  private probeQuiet (): void {
    const { clock, random } = this.context
    const now = clock.elapsed()
    this.periods = this.tune()
    for (const peer of this.links.peers.values()) {
      // The end that needs a link probes it. The other end only clears away the dead.
      if (peer.kept && now - peer.heardAt >= this.periods.probeMs * (peer.uses === 0 ? 3 : 1)) this.check(peer)
    }
    this.alarm.set(jittered(random, Math.min(this.periods.probeMs / 4, 4 * WINDOW_MS)))
  }

  private async judge (peer: Peer): Promise<void> {
    const { links, context } = this
    const isLinked = (): boolean => links.peers.get(peer.id) === peer && !context.lifetime.ended
    if (await this.answers(peer)) return
    if (!isLinked()) return
    const used = peer.uses !== 0
    peer.missedReply()
    if (used) {
      this.noteFailure(peer)
      this.failing.emit(peer)
    }
    if (!peer.open) await sleep(context.clock, jittered(context.random, SECOND_MS))
    if (!isLinked() || await this.answers(peer) || !isLinked()) return

    context.observer.log(`${peer.id} is dead`)
    if (used && !this.inMassiveFailure) this.rate.record(context.clock.elapsed())
    peer.missedReply()
    this.dead.emit(peer)
    links.drop(peer)
    if (used) this.periods = this.tune()
  }

  private async answers (peer: Peer): Promise<boolean> {
    const since = this.context.clock.elapsed()
    if (peer.open) {
      const reply = await this.links.calls.ask(peer, PLAIN_PROBE, { timeoutMs: Math.max(PROBE_TIMEOUT_MS, peer.shortWaitMs) })
      if (isRefused(reply, 'silent')) return peer.heardAt > since
      if (peer.open) return true
    }
    // A closed link is no sign of death, if it can be opened again.
    return await inLull(this.context.clock, async () => this.links.peers.get(peer.id) === peer && await this.bridges.reopen(peer) !== undefined)
  }

  private noteFailure (peer: Peer): void {
    const { ring, context: { clock, self, observer } } = this
    if (self.serving && !peer.isNeighbour) return
    const now = clock.elapsed()
    this.failures = [...this.failures.filter(failure => failure.at > now - WINDOW_MS && failure.peer !== peer && failure.peer.suspect), { peer, at: now }]
    const watched = self.serving ? ring.neighbours : ring.peers
    const share = this.failures.length / (watched.length + this.failures.filter(failure => !failure.peer.onRing).length)

    if (share >= MASSIVE && !this.massive.isWithin(WINDOW_MS)) {
      observer.log('massive failure: probing every link')
      this.massive.mark()
      this.alarmed.mark()
      this.rate.forgetSince(now - WINDOW_MS)
      for (const other of this.links.peers.values()) {
        if (other.kept) this.hint(other)
      }
      this.massiveFailure.emit()
    } else if (share >= ALARMING && this.failures.length >= 3 && !this.alarmed.isWithin(WINDOW_MS)) {
      this.alarmed.mark()
      for (const other of watched) this.hint(other)
    }
  }
}
