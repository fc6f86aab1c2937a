import { MINUTE_MS, Occasion } from '../util/time.ts'
import { Redialler } from './redialler.ts'
import type { Join } from './join.ts'
import type { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'

/** Two rounds of the close watch, in which neighbours compare what they hold. */
const SETTLING_MS = MINUTE_MS

/** Where we stand towards the network: what our own calls may conclude from what we hold, and why not if they may not. */
export class Standing {
  private wasClient = false
  private readonly lastLoss: Occasion

  constructor (
    private readonly context: Context<'clock' | 'self' | 'transport'>,
    private readonly linked: Pick<Linked, 'links' | 'ring' | 'table'>,
    roster: Roster,
    private readonly join: Join,
    private readonly redialler: Redialler
  ) {
    this.lastLoss = new Occasion(context.clock)
    roster.removing.on(peer => {
      this.wasClient = !context.self.serving
      if (roster.isLoss(peer)) this.lastLoss.mark()
    })
  }

  /** We serve a network that has clients and no other server. */
  get isOnlyServer (): boolean {
    const { join, context: { self } } = this
    if (!self.serving || join.knowsServer || !join.hasReaders) return false
    // With fewer others than a cover has members, we held all that they did.
    const { length: vanished } = this.vanished
    return vanished === 0 || (!this.wasClient && vanished < self.scale.replication)
  }

  /** We have no peer of any kind, and are not about to. */
  get isOffline (): boolean {
    const { join, redialler, linked: { table } } = this
    if (join.knowsServer || join.hasReaders || table.turnedAway) return false
    // A node that is cut off is nearly always dialling someone.
    return !join.isIntroducing || (this.cutOff !== undefined && !redialler.isArriving)
  }

  /** Why we are not in the network that we have had, or were told to join. Undefined for its members, and for the founder of one. */
  get cutOff (): string | undefined {
    const { join, linked: { links, table }, context: { self } } = this
    if (join.knowsServer || table.turnedAway) return undefined
    const { isOnlyServer } = this
    const { vanished } = this
    if (vanished.length > 0 && !isOnlyServer) return this.noneAnswers(vanished, 'server', 'that it knew')
    if (join.knewServer) return self.serving ? undefined : 'every server that it knew has left'
    // The first server among peers that use another router has its clients to show that it is the network.
    const unreached = links.addressBook.list('given').filter(({ hasAnswered, isForeign, dial }) => dial === undefined && !hasAnswered && !(isForeign && isOnlyServer))
    return unreached.length > 0 ? this.noneAnswers(unreached.map(({ id }) => id), 'peer', 'that it was told to join through') : this.hostsProblem
  }

  /** Whether no server that runs could hold what we lack: we are the network, or the machines of all the others say that they are down. */
  get isLastHolder (): boolean {
    const { join, vanished, context: { transport } } = this
    if (join.knowsServer) return false
    return this.cutOff === undefined || (vanished.length > 0 && vanished.every(id => transport.hasRefused?.(id) === true))
  }

  /** Whether the network may hold records that none of the servers round us has. */
  get isApart (): boolean {
    return this.redialler.isArriving || this.cutOff !== undefined
  }

  get isJoining (): boolean {
    return this.join.isUnderWay
  }

  /** Whether a point's holders have had time to come to hold the same, as far as our links show. */
  isStable (point: number): boolean {
    const since = this.context.clock.elapsed() - SETTLING_MS
    return !this.isApart && !this.lastLoss.isWithin(SETTLING_MS) && this.linked.ring.coverOf(point).every(peer => peer.responsive && peer.greetedAt < since)
  }

  pending (): Promise<void> | undefined {
    return this.join.pending()
  }

  pendingContact (): Promise<void> | undefined {
    return this.join.pendingContact()
  }

  /** The ids of the servers that went without a word, and may be going on without us. */
  private get vanished (): string[] {
    return this.linked.links.addressBook.list('vanished').filter(({ hasAnswered }) => !hasAnswered).map(({ id }) => id)
  }

  /** Why the host cannot reach a way in that it dials itself. */
  private get hostsProblem (): string | undefined {
    return this.linked.links.addressBook.list('given').findLast(({ problem }) => problem !== undefined)?.problem
  }

  private noneAnswers (ids: string[], noun: string, which: string): string {
    const { transport } = this.context
    const cause = this.linked.links.mismatches.current ?? this.hostsProblem ?? ids.map(id => transport.whyUnreachable?.(id)).find(why => why !== undefined)
    const fact = ids.length === 1 ? `it cannot reach the ${noun} ${which}` : `it cannot reach any of the ${ids.length} ${noun}s ${which}`
    return cause === undefined ? fact : `${fact} (${cause})`
  }
}
