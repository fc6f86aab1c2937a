import { CLOCK_SKEW_MS } from '../records/record.ts'
import { Emitter } from '../util/emitter.ts'
import { median } from '../util/lists.ts'
import { Alarm, HOUR_MS, MINUTE_MS, Occasion, SECOND_MS } from '../util/time.ts'
import type { Links } from './links.ts'
import type { Context } from '../context.ts'

const GREETINGS_MS = 3 * SECOND_MS
const REVIEW_MS = 30 * SECOND_MS
/** Less is drift, or a correction that changes nothing. */
export const JUMP_MS = 5 * MINUTE_MS

/**
 * Our wall clock, beside those that our peers have shown in their greetings.
 * What a peer showed before our clock jumped is forgotten, since the jump may have been a suspension.
 */
export class Clocks {
  /** Our clock was set, or ran on while the process did not. */
  readonly jumped = new Emitter()
  private epoch: number
  private verdict: { skewMs: number | undefined } | undefined = undefined
  private readonly lastJump: Occasion
  private readonly alarm: Alarm

  constructor (private readonly context: Context<'clock' | 'lifetime'>, private readonly links: Links) {
    const { clock } = context
    this.epoch = clock.now() - clock.elapsed()
    this.lastJump = new Occasion(clock)
    this.alarm = new Alarm(clock, () => this.start())
    for (const change of [links.described, links.ended, links.keeper.keptChanged]) change.on(() => { this.verdict = undefined })
  }

  start (): void {
    this.review()
    this.alarm.set(REVIEW_MS)
  }

  /** How far we are ahead of most of our peers: 0 if by no more than records allow, and undefined if they have not said or do not agree. */
  get skewMs (): number | undefined {
    this.review()
    return (this.verdict ??= { skewMs: this.compare() }).skewMs
  }

  get isOff (): boolean {
    return (this.skewMs ?? 0) !== 0
  }

  /** Whether what we hold may look out of date only to us. After a jump, that takes a round of greetings to find out. */
  get mayMislead (): boolean {
    return this.isOff || (this.skewMs === undefined && this.lastJump.isWithin(GREETINGS_MS))
  }

  /** Whether it would be rash to destroy anything for being old. */
  get isDoubtful (): boolean {
    return this.isOff || this.lastJump.isWithin(JUMP_MS)
  }

  /** For an error. */
  get complaint (): string {
    const { skewMs = 0 } = this
    if (skewMs === 0) return "this node's clock may be over an hour off"
    return `this node's clock is ${(Math.abs(skewMs) / HOUR_MS).toFixed(1)} hours ${skewMs > 0 ? 'ahead of' : 'behind'} its peers'`
  }

  /** Peers of our own choosing have the say, so that callers cannot outvote them. */
  private compare (): number | undefined {
    const servers = this.links.opened().filter(peer => peer.serving && peer.epoch !== undefined)
    const chosen = servers.filter(peer => peer.uses !== 0)
    const leads = (chosen.length > 0 ? chosen : servers).map(({ epoch = 0 }) => this.epoch - epoch)
    if (2 * leads.filter(leadMs => Math.abs(leadMs) <= CLOCK_SKEW_MS).length > leads.length) return 0
    const isMostlyOff = [1, -1].some(sign => 2 * leads.filter(leadMs => sign * leadMs > CLOCK_SKEW_MS).length > leads.length)
    return isMostlyOff ? median(leads) : undefined
  }

  private review (): void {
    const { links, context: { clock, lifetime } } = this
    const epoch = clock.now() - clock.elapsed()
    if (Math.abs(epoch - this.epoch) < JUMP_MS || lifetime.ended) return
    this.epoch = epoch
    this.verdict = undefined
    this.lastJump.mark()
    for (const peer of links.peers.values()) peer.epoch = undefined
    links.greetAll()
    // Listeners change what the caller may be in the middle of reading.
    queueMicrotask(() => this.jumped.emit())
  }
}
