import { Calls } from '../links/calls.ts'
import { overlaps } from '../ring/arc.ts'
import { Peer } from '../ring/peer.ts'
import { Emitter } from '../util/emitter.ts'
import { backoffMs, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { differencesIn } from '../wire/message.ts'
import { Puller } from './pull.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'
import type { Backoff } from '../util/time.ts'
import type { Arc, Compare, Differences } from '../wire/messages.ts'

/** For each cause. Each peer has one place among them. */
const MAX_IN_HAND = 128
/** Between two differences with one peer. */
const REST_MS = 250
/** The first few differences that bring nothing may only mean that the peer was the one behind. */
const FRUITLESS_ALLOWED = 4
const FRUITLESS: Backoff = { firstMs: 16 * SECOND_MS, slowestMs: 10 * MINUTE_MS }

/** `new`: our segment has come to take it in. `leaver`: its holder is leaving. `difference`: we may hold other records there than the peer does. */
export type Cause = 'new' | 'leaver' | 'difference'

/** A part of our segment, to be fetched from one peer. */
export interface Stretch {
  cause: Cause
  peer: Peer
  arc: Arc
  /** Those in which we differ, if digests have shown that already. */
  families?: string[]
}

/** `unsure`: the peer may itself lack some. */
export type Fetching = 'fetched' | 'unsure' | 'failed'

/** The one queue of what a holder fetches. For each cause, a peer has one stretch in hand, and of differences one more that waits. */
export class Stretches {
  /** We gained records that a neighbour should have given us earlier. */
  readonly learned = new Emitter()
  private readonly inHand: Record<Cause, Set<Peer>> = { new: new Set(), leaver: new Set(), difference: new Set() }
  private readonly waiting = new Map<Peer, Stretch>()
  private readonly fruitless = new WeakMap<Peer, { count: number, until: number }>()

  constructor (
    private readonly context: Context<'clock' | 'lifetime'>,
    private readonly below: Pick<Linked, 'ring'> & Pick<Stored, 'holdings'> & Pick<Records, 'namespaces'> & { calls: Calls, puller: Puller }
  ) {}

  isInHand (peer: Peer, cause: Cause): boolean {
    return this.inHand[cause].has(peer)
  }

  async fetch (stretch: Stretch): Promise<Fetching> {
    const { peer, cause } = stretch
    const inHand = this.inHand[cause]
    if (inHand.has(peer) && cause === 'difference') this.waiting.set(peer, stretch)
    if (inHand.has(peer) || (cause !== 'new' && inHand.size >= MAX_IN_HAND)) return 'failed'
    inHand.add(peer)
    try {
      return await this.take(stretch)
    } finally {
      if (cause === 'difference') this.context.clock.after(REST_MS, () => this.nextDifference(peer))
      else inHand.delete(peer)
    }
  }

  /** Digests have shown that we hold the same. */
  agreed (peer: Peer): void {
    this.fruitless.delete(peer)
  }

  digests (arc: Arc): Compare {
    const { namespaces, holdings } = this.below
    return { arc, digests: namespaces.families().map(family => ({ family, sum: holdings.shelves.index(family).sum(arc) })) }
  }

  private nextDifference (peer: Peer): void {
    const next = this.waiting.get(peer)
    this.waiting.delete(peer)
    this.inHand.difference.delete(peer)
    if (next !== undefined) this.context.lifetime.background(this.fetch({ ...next, families: undefined }))
  }

  private async take (stretch: Stretch): Promise<Fetching> {
    const { peer, cause } = stretch
    const { clock } = this.context
    const { shelves } = this.below.holdings
    if (shelves.isLoading) await shelves.loaded
    const { families, unsure } = await this.compare(stretch) ?? {}
    if (families === undefined) return 'failed'
    const result = unsure === true ? 'unsure' : 'fetched'
    if (families.length === 0) {
      this.agreed(peer)
      return result
    }

    const { count = 0, until = 0 } = this.fruitless.get(peer) ?? {}
    if (cause === 'difference' && (!peer.onRing || clock.elapsed() < until)) return 'failed'
    const { gained, failed } = await this.pull(stretch, families)
    if (gained > 0 && (cause === 'difference' || result === 'unsure')) this.learned.emit()
    if (gained > 0) this.fruitless.delete(peer)
    if (gained === 0 && cause === 'difference') {
      const beyond = count + 1 - FRUITLESS_ALLOWED
      this.fruitless.set(peer, { count: count + 1, until: beyond < 0 ? 0 : clock.elapsed() + backoffMs(FRUITLESS, beyond) })
    }
    return failed ? 'failed' : result
  }

  /** The peer fetches its side of the difference when it gets our digests. */
  private async compare ({ peer, arc, families }: Stretch): Promise<Pick<Differences, 'families' | 'unsure'> | undefined> {
    if (families !== undefined) return { families, unsure: false }
    const timeoutMs = Math.max(3 * SECOND_MS, peer.shortWaitMs)
    return differencesIn(await this.below.calls.ask(peer, { type: 'compare', compare: this.digests(arc) }, { timeoutMs }))
  }

  private async pull ({ peer, arc, cause }: Stretch, families: string[]): Promise<{ gained: number, failed: boolean }> {
    const { namespaces, ring, puller } = this.below
    const total = { gained: 0, failed: false }
    for (const family of namespaces.families().filter(name => families.includes(name))) {
      for (const part of overlaps(arc, ring.segment)) {
        const { gained, failed } = await puller.pull(peer, family, part, cause === 'new' ? 'inherited' : 'hearsay')
        total.gained += gained
        total.failed ||= failed
      }
    }
    return total
  }
}
