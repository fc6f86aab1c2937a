import { Use } from '../ring/peer.ts'
import { shuffled } from '../util/lists.ts'
import { Alarm, backoffMs, jittered, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import type { Backoff } from '../util/time.ts'
import type { Bridges } from './bridges.ts'
import type { Links } from './links.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../ring/peer.ts'

const DIAL: Backoff = { firstMs: MINUTE_MS, slowestMs: 30 * MINUTE_MS }
const DIAL_SOON_MS = 2 * SECOND_MS
const SHED: Backoff = { firstMs: 200, slowestMs: MINUTE_MS }
/** How many more links than need be a round tries to move, as some will find no middle. */
const SPARE_TRIES = 4

/**
 * Decides which links have a connection of their own: all that can, while the host has connections to spare.
 * Every bridged link has a time at which it is next dialled, and one round of shedding runs at a time.
 */
export class BridgeUpkeep {
  private readonly dials = new Map<Peer, { dueAt: number, waits: number, isByChoice: boolean }>()
  private readonly dialAlarm: Alarm
  private readonly shedAlarm: Alarm
  private shedding = false
  private failures = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random'>,
    private readonly links: Links,
    private readonly bridges: Bridges
  ) {
    this.dialAlarm = new Alarm(context.clock, () => this.dialDue())
    this.shedAlarm = new Alarm(context.clock, () => context.lifetime.background(this.shed()))
    // The end that was asked has not tried yet, and a firewall may let it through.
    bridges.built.on((peer, { isByChoice, weAsked }) => this.schedule(peer, isByChoice ? Infinity : Number(weAsked), isByChoice))
    links.ended.on(peer => this.dials.delete(peer))
    links.keeper.keptChanged.on(() => {
      if (links.peers.size > context.config.maxDirectLinks && this.failures === 0) this.shedAlarm.set(SHED.firstMs)
    })
  }

  private schedule (peer: Peer, waits: number, isByChoice: boolean): void {
    const { clock, random } = this.context
    const waitMs = waits === 0 ? jittered(random, DIAL_SOON_MS) : backoffMs(DIAL, waits - 1, random)
    this.dials.set(peer, { dueAt: clock.elapsed() + waitMs, waits, isByChoice })
    this.dialAlarm.set(waitMs)
  }

  private dialDue (): void {
    const now = this.context.clock.elapsed()
    let room = this.bridges.room
    for (const [peer, { dueAt, waits, isByChoice }] of [...this.dials]) {
      if (peer.via === undefined) {
        this.dials.delete(peer)
      } else if (dueAt > now) {
        this.dialAlarm.set(dueAt - now)
      } else {
        this.schedule(peer, waits + 1, isByChoice)
        if (peer.open && --room > 0) this.context.lifetime.background(this.dial(peer, isByChoice))
      }
    }
  }

  private async dial (peer: Peer, isByChoice: boolean): Promise<void> {
    if (!await this.bridges.straighten(peer)) return
    // Whatever was in the way may be gone for the others too.
    for (const [other, dial] of isByChoice ? [] : [...this.dials]) {
      if (!dial.isByChoice && dial.waits > 1) this.schedule(other, 0, false)
    }
  }

  /** Moves links onto bridges until there is room for a joiner again. Those that carry no bridge themselves go first. */
  private async shed (): Promise<void> {
    const { links, bridges, context: { random, observer } } = this
    const excess = -bridges.room
    if (this.shedding) return
    const burden = (peer: Peer): number => bridges.middle.loadOf(peer) + Number(!peer.isNeighbour) / 2
    const movable = links.opened().filter(peer => peer.isDirect && peer.kept && peer.serving && (peer.uses & Use.middle) === 0)
    const chosen = shuffled(random, movable).sort((a, b) => burden(a) - burden(b)).slice(0, Math.max(0, excess) + SPARE_TRIES)
    this.shedding = true
    try {
      for (const peer of chosen) {
        if (bridges.room < 0 && peer.isDirect && (peer.uses & Use.middle) === 0) await bridges.build(peer.contact)
      }
    } finally {
      this.shedding = false
    }
    this.failures = bridges.room < 0 ? this.failures + 1 : 0
    if (this.failures === 8) observer.warn("our links do not fit the host's maxConnections, so joiners may be turned away: raise it")
    if (this.failures > 0) this.shedAlarm.set(backoffMs(SHED, this.failures, random))
  }
}
