import { background } from '../context.ts'
import { shuffled } from '../util/lists.ts'
import { Locks } from '../util/locks.ts'
import { Semaphore } from '../util/semaphore.ts'
import { Alarm, MINUTE_MS, SECOND_MS, jittered, within } from '../util/time.ts'
import { YES, refusal } from '../wire/bodies.ts'
import type { Join } from './join.ts'
import type { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Links } from '../links/links.ts'
import type { Job } from '../links/requests.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Body, DialBack } from '../wire/messages.ts'

const DIAL_BACK_TIMEOUT_MS = 15 * SECOND_MS
const DIAL_BACKS_AT_ONCE = 8
const MAX_QUEUED_DIAL_BACKS = 64
/** A call waits this long for a dial-back. Behind NAT it takes longer, and the call goes ahead as a client's. */
const DIAL_BACK_WAIT_MS = SECOND_MS
/** One failure could be the other server's fault. */
const FAILURES_TO_STOP_SERVING = 3
const SLOWEST_RETRY_MS = 10 * MINUTE_MS
const HAND_OVER_MS = 5 * SECOND_MS

/** Whether we serve or are a client, and the hand-over between the two. */
export class ModeControl {
  private wanted: 'auto' | 'client' | 'server' = 'client'
  private reachable = false
  private asking = false
  private failures = 0
  private askAt = 0
  private changing = 0
  private readonly alarm: Alarm
  private readonly changes = new Locks<0>()
  private readonly dialBacks = new Semaphore(DIAL_BACKS_AT_ONCE)
  private readonly dialling = new Set<Peer>()

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly links: Links,
    roster: Roster,
    private readonly table: Table,
    private readonly join: Join
  ) {
    this.alarm = new Alarm(context.clock, () => this.review())
    roster.added.on(() => {
      if (ring.peers.length === 1) this.failures = this.askAt = 0
      if (!this.reachable) this.review()
    })
    roster.removed.on(() => {
      if (ring.peers.length === 0) this.review()
    })
    join.introduced.on(() => this.review())
  }

  start (): void {
    this.wanted = this.context.config.mode
    if (this.wanted !== 'client') this.serve()
  }

  async set (mode: 'auto' | 'client' | 'server'): Promise<void> {
    this.wanted = mode
    await this.change(async () => {
      if (mode === 'client') await this.stopServing()
      else if (mode === 'server') this.serve()
    })
  }

  addressesChanged (): void {
    this.reachable = false
    this.failures = this.askAt = 0
    this.review()
  }

  /** A node that serves only because it is alone meets the network as a client, so that NAT never puts it in a cover. */
  introducing (): void {
    if (this.wanted === 'auto' && !this.reachable && this.ring.peers.length === 0 && !this.join.hasClients) this.becomeClient()
  }

  /** Hands over, takes another position, and serves there. */
  async relocate (index: number): Promise<void> {
    await this.change(async () => {
      if (!this.context.self.serving) return
      await this.stopServing()
      this.context.self.takeIndex(index)
      this.ring.reset()
      for (const peer of this.openPeers()) background(this.context, this.links.greet(peer))
      if (this.wanted !== 'client') this.serve()
    })
  }

  /** Tells everyone that we no longer serve, and waits while the neighbours fetch what they lack. */
  async stopServing (): Promise<void> {
    const { context: { self, clock }, ring, links } = this
    if (!self.serving) return
    // A client of a network's only server may be about to take its place.
    const heirs = ring.peers.length === 0 ? this.openPeers() : ring.neighbours.filter(peer => peer.responsive)
    const fetched = heirs.map(peer => new Promise<unknown>(resolve => {
      queueMicrotask(() => links.calls.start(peer, { leave: {} }, { timeoutMs: HAND_OVER_MS, onLate: () => resolve(undefined) }, resolve))
    }))
    this.becomeClient()
    await within(clock, HAND_OVER_MS, Promise.all(fetched))
  }

  async dialBack ({ addresses }: DialBack, job: Job): Promise<Body> {
    const { from: peer } = job
    if (this.dialling.has(peer) || this.dialBacks.waiting >= MAX_QUEUED_DIAL_BACKS) return refusal('busy', 'too many dial-backs')
    job.acknowledge()
    this.dialling.add(peer)
    try {
      const reached = await this.dialBacks.run(async () => !job.cancelled && await this.context.transport.dialBack(peer.id, addresses))
      return reached ? YES : refusal('declined', 'no address answered')
    } finally {
      this.dialling.delete(peer)
    }
  }

  private async change (work: () => Promise<void>): Promise<void> {
    this.changing++
    try {
      await this.changes.run([0], work)
    } finally {
      this.changing--
      this.review()
    }
  }

  private review (): void {
    const { context, ring, join } = this
    if (this.wanted !== 'auto' || this.changing > 0 || context.stopped) return
    if (this.reachable) return this.serve()
    if (ring.peers.length === 0) {
      if (!join.introducing || (join.hasClients && join.following === 0)) this.serve()
    } else if (!this.asking && this.askAt <= context.clock.elapsed()) {
      const asked = this.askForDialBack()
      if (!context.self.serving && this.failures === 0) join.awaited(within(context.clock, DIAL_BACK_WAIT_MS, asked))
      else background(context, asked)
    }
  }

  private async askForDialBack (): Promise<void> {
    const { context: { self, random, clock }, ring, links } = this
    const addresses = self.addresses()
    const server = shuffled(random, ring.peers).find(peer => peer.responsive)
    this.asking = true
    const reply = addresses.length === 0 || server === undefined
      ? undefined
      : await links.calls.ask(server, { dialBack: { addresses } }, { timeoutMs: DIAL_BACK_TIMEOUT_MS })
    this.asking = false
    if (reply !== undefined && reply.refusal === undefined) {
      this.reachable = true
      this.failures = 0
      return this.review()
    }
    if (addresses.length === 0) this.failures = Math.max(this.failures + 1, FAILURES_TO_STOP_SERVING)
    else if (reply?.refusal?.code === 'declined') this.failures++
    const delayMs = jittered(random, Math.min(SECOND_MS * 2 ** this.failures, SLOWEST_RETRY_MS))
    this.askAt = clock.elapsed() + delayMs
    this.alarm.set(delayMs)
    if (this.failures >= FAILURES_TO_STOP_SERVING && self.serving && this.wanted === 'auto' && ring.peers.length > 0) {
      await this.change(() => this.stopServing())
    }
  }

  private serve (): void {
    const { self, observer } = this.context
    if (self.serving) return
    observer.log('serving')
    self.serving = true
    this.join.rejoin()
    this.announceMode()
  }

  private becomeClient (): void {
    const { self, observer } = this.context
    if (!self.serving) return
    observer.log('no longer serving')
    self.serving = false
    self.density = 0
    this.ring.reset()
    this.announceMode()
  }

  /** Every frame says whether its sender serves, so an empty one is enough. */
  private announceMode (): void {
    this.table.retarget()
    for (const peer of this.openPeers()) this.links.calls.send(peer, undefined)
  }

  private openPeers (): Peer[] {
    return [...this.links.peers.values()].filter(peer => peer.open)
  }
}
