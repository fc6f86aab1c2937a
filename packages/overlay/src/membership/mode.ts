import { Emitter } from '../util/emitter.ts'
import { shuffled } from '../util/lists.ts'
import { backoffMs, jittered, MINUTE_MS, SECOND_MS, within } from '../util/time.ts'
import { NEW_LIFE, step } from './life.ts'
import type { Backoff } from '../util/time.ts'
import type { DialBacks } from './dial-back.ts'
import type { Join } from './join.ts'
import type { Action, LifeEvent, Wanted } from './life.ts'
import type { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { Table } from '../geometry/table.ts'
import type { Links } from '../links/links.ts'
import type { Timer } from '../ports.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'

/** A call waits this long for a dial-back. Behind NAT it takes longer, and the call goes ahead as a client's. */
const DIAL_BACK_WAIT_MS = SECOND_MS
const RETRY: Backoff = { firstMs: SECOND_MS, slowestMs: 10 * MINUTE_MS }
const HAND_OVER_MS = 5 * SECOND_MS

/** Feeds events to the state machine of `life.ts`, and does what it says. `self.serving` changes only here, and every open link is told at once. */
export class ModeControl {
  /** We have begun to serve, or ceased to. */
  readonly changed = new Emitter()
  private life = NEW_LIFE
  private rest: Timer | undefined = undefined
  private readonly asked = new WeakSet<Peer>()
  private askedCount = 0
  private handingOver: Promise<void> | undefined = undefined

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    roster: Roster,
    private readonly table: Table,
    private readonly join: Join,
    private readonly dialBacks: DialBacks
  ) {
    roster.added.on(() => this.handle({ type: ring.peers.length === 1 ? 'first-server' : 'company-changed' }))
    roster.removed.on(() => {
      if (ring.peers.length === 0) this.handle({ type: 'company-changed' })
    })
    links.greeted.on(() => {
      if (ring.peers.length === 0 && join.knewServer) this.handle({ type: 'company-changed' })
    })
    links.introducing.on(() => this.handle({ type: 'introducing' }))
    join.introduced.on(() => this.handle({ type: 'company-changed' }))
  }

  start (): void {
    this.handle({ type: 'start', wanted: this.context.config.mode })
  }

  /** Resolves once any hand-over has ended. */
  async set (wanted: Wanted): Promise<void> {
    this.handle({ type: 'wanted', wanted })
    await this.handingOver
  }

  async stop (): Promise<void> {
    await this.set('client')
    this.handle({ type: 'stop' })
  }

  addressesChanged (): void {
    this.handle({ type: 'addresses-changed' })
  }

  /** Hands over, takes another position, and serves there. */
  async relocate (index: number): Promise<void> {
    this.handle({ type: 'move', index })
    await this.handingOver
  }

  private handle (event: LifeEvent): void {
    const [life, ...actions] = step(this.life, event, this.join)
    this.life = life
    for (const action of actions) this.perform(action)
  }

  private perform (action: Action): void {
    const { lifetime, clock, random } = this.context
    switch (action.type) {
      case 'serve': return this.serve()
      case 'stand-down': return this.standDown()
      case 'take-position': return this.takePosition(action.index)
      case 'hand-over':
        this.handingOver = this.handOver().finally(() => this.handle({ type: 'handed-over' }))
        return lifetime.background(this.handingOver)
      case 'ask-for-dial-back': {
        const asked = this.askForDialBack()
        return action.callsWait ? this.join.awaited(within(clock, DIAL_BACK_WAIT_MS, asked)) : lifetime.background(asked)
      }
      case 'rest':
        this.rest?.cancel()
        this.rest = clock.after(jittered(random, this.restMs(action.failures)), () => this.handle({ type: 'rested' }))
    }
  }

  /** However often one server has failed, that says little of one that has yet to try. */
  private restMs (failures: number): number {
    const hasUnasked = this.askedCount > 0 && this.ring.peers.some(peer => peer.responsive && peer.isDirect && !this.asked.has(peer))
    return backoffMs(RETRY, hasUnasked ? Math.min(failures, this.askedCount) : failures)
  }

  private serve (): void {
    const { self, observer } = this.context
    observer.log('serving')
    self.serving = true
    this.join.rejoin()
    this.announceMode()
  }

  private standDown (): void {
    const { self, observer } = this.context
    observer.log('no longer serving')
    self.serving = false
    self.density = 0
    this.ring.reset()
    this.announceMode()
  }

  private announceMode (): void {
    this.changed.emit()
    this.table.retarget()
    for (const peer of this.links.opened()) this.links.calls.sendHeader(peer)
  }

  private takePosition (index: number): void {
    this.context.self.takeIndex(index)
    this.ring.reset()
    this.links.greetAll()
  }

  /** Tells everyone that we no longer serve, and waits while the neighbours fetch what they lack. */
  private async handOver (): Promise<void> {
    const { context: { clock }, ring, links } = this
    // A client of a network's only server may be about to take its place.
    const heirs = ring.peers.length === 0 ? links.opened() : ring.neighbours.filter(peer => peer.responsive)
    const fetched = heirs.map(peer => new Promise<unknown>(resolve => {
      queueMicrotask(() => links.calls.start(peer, { type: 'leave', leave: {} }, { timeoutMs: HAND_OVER_MS, onLate: () => resolve(undefined) }, resolve))
    }))
    this.standDown()
    await within(clock, HAND_OVER_MS, Promise.all(fetched))
  }

  private async askForDialBack (): Promise<void> {
    // A firewall may stop only some of them.
    const servers = shuffled(this.context.random, this.ring.peers).filter(peer => peer.responsive && peer.isDirect)
    const server = servers.find(peer => !this.asked.has(peer)) ?? servers.at(0)
    if (server !== undefined && !this.asked.has(server)) {
      this.asked.add(server)
      this.askedCount++
    }
    const result = await this.dialBacks.ask(server)
    this.handle(result === 'reached' ? { type: 'dialled-back' } : { type: 'not-dialled-back', cause: result })
  }
}
