import { Outcome, place } from '../records/record.ts'
import { contains, split } from '../ring/arc.ts'
import { isPoint } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { Semaphore } from '../util/semaphore.ts'
import { HOUR_MS, MINUTE_MS, SECOND_MS, within } from '../util/time.ts'
import { PARTS } from './listing.ts'
import type { Context } from '../context.ts'
import type { Calls } from '../links/calls.ts'
import type { Placed } from '../records/record.ts'
import type { Verifier } from '../records/verifier.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Holdings, Provenance } from '../store/holdings.ts'
import type { Message } from '../wire/message.ts'
import type { Arc, Fetch, Fetched } from '../wire/messages.ts'

const BULK = { bulk: true, workMs: 2 * SECOND_MS, timeoutMs: 30 * SECOND_MS }
/** Repair never takes more of our time and links than this. */
const REQUESTS_AT_ONCE = 2
/** A request that takes longer gives up its turn, so that a slow peer holds up nobody else. */
const TURN_MS = 2 * SECOND_MS
/** A pull that has gained nothing after this many requests is being led on, or is not worth finishing. */
const MAX_FRUITLESS_REQUESTS = 256
/** So is one whose peer has kept us waiting for this long. Each record gained earns it a little of that back. */
const PATIENCE_MS = 60 * SECOND_MS
const EARNED_MS = 250
const DECLINED_FOR_MS = 6 * HOUR_MS
/** A record that is too far ahead for our clock will soon not be. */
const UNTIMELY_FOR_MS = 5 * MINUTE_MS

interface Progress {
  peer: Peer
  family: string
  provenance: Provenance
  gained: number
  fruitless: number
  patienceMs: number
  failed: boolean
  sawUntimely: boolean
}

/** Copies what a peer holds in an arc and we lack, at a cost in proportion to the difference. */
export class Puller {
  /** Versions of shelves that we fetched and could not match. They are not fetched again and again. */
  private readonly declined = new BoundedMap<string, number>(4096)
  private readonly turns = new Semaphore(REQUESTS_AT_ONCE)

  constructor (
    private readonly context: Context<'clock'>,
    private readonly ring: RingView,
    private readonly calls: Calls,
    private readonly holdings: Holdings,
    private readonly verifier: Verifier
  ) {}

  async pull (peer: Peer, family: string, arc: Arc, provenance: Provenance): Promise<{ gained: number, failed: boolean }> {
    const progress: Progress = { peer, family, provenance, gained: 0, fruitless: 0, patienceMs: PATIENCE_MS, failed: false, sawUntimely: false }
    await this.descend(progress, arc)
    return progress
  }

  /** What we declined may be acceptable now. */
  reconsider (): void {
    this.declined.clear()
  }

  /** Undefined, and the end of the pull, unless the peer lists or sends something. */
  private async ask (progress: Progress, request: Message): Promise<Message | undefined> {
    const { clock } = this.context
    const askedAt = clock.elapsed()
    const ledOn = ++progress.fruitless > MAX_FRUITLESS_REQUESTS || progress.patienceMs <= 0
    const reply = progress.failed || ledOn ? undefined : await this.calls.ask(progress.peer, request, BULK)
    progress.patienceMs -= clock.elapsed() - askedAt
    if (reply?.type === 'listing' || reply?.type === 'fetched') return reply
    progress.failed = true
    return undefined
  }

  private inTurn<T> ({ peer }: Progress, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.turns.run(() => within(this.context.clock, TURN_MS, work().then(resolve, reject)), peer.id).catch(reject)
    })
  }

  private async descend (progress: Progress, arc: Arc): Promise<void> {
    const { family, peer } = progress
    const reply = await this.inTurn(progress, () => this.ask(progress, { type: 'list', list: { family, arc } }))
    if (reply?.type !== 'listing') return
    const { listing } = reply
    if (listing.sums.length === PARTS && arc.length >= PARTS) {
      for (const [i, part] of split(arc, PARTS).entries()) {
        if (listing.sums[i] !== 0 && listing.sums[i] !== this.holdings.shelves.index(family).sum(part)) await this.descend(progress, part)
      }
      return
    }

    const now = this.context.clock.elapsed()
    const ours = (point: number): number => this.holdings.shelves.index(family).print(point)
    // With the peer's id, so that a liar cannot list a version, withhold it, and so hide it everywhere.
    const version = (print: number): string => `${peer.id} ${print}`
    const wanted = listing.points
      .map((point, i) => ({ point, print: listing.prints[i] }))
      .filter(({ point, print }) => isPoint(point) && contains(arc, point) && print !== ours(point) && this.ring.covers(point))
      .filter(({ print }) => (this.declined.get(version(print)) ?? 0) <= now)
    await this.fetch(progress, wanted.map(({ point }) => point))
    for (const { point, print } of progress.failed ? [] : wanted) {
      if (print !== ours(point) && this.ring.covers(point)) this.declined.set(version(print), now + (progress.sawUntimely ? UNTIMELY_FOR_MS : DECLINED_FOR_MS))
    }
  }

  private async fetch (progress: Progress, points: number[]): Promise<void> {
    for (let skip = 0; points.length > 0;) {
      const fetched = await this.inTurn(progress, () => this.fetchSome(progress, { family: progress.family, points, skip }))
      if (fetched === undefined) return
      points = points.slice(fetched.done)
      skip = fetched.skip
    }
  }

  private async fetchSome (progress: Progress, fetch: Fetch): Promise<Fetched | undefined> {
    const reply = await this.ask(progress, { type: 'fetch', fetch })
    if (reply?.type !== 'fetched') return undefined
    const { fetched } = reply
    const valid: Placed[] = []
    progress.sawUntimely ||= fetched.records.some(record => !this.verifier.isCurrent(record))
    for (const placed of fetched.records.map(place)) {
      if (placed.family === fetch.family && this.ring.covers(placed.point) && await this.verifier.check(placed.record) === Outcome.stored) valid.push(placed)
    }
    const { gained, outcomes } = await this.holdings.admit(valid, fetched.authors, progress.provenance, progress.peer.id)
    if (outcomes.includes(Outcome.storageFailed)) progress.failed = true
    progress.gained += gained
    if (gained > 0) Object.assign(progress, { fruitless: 0, patienceMs: Math.min(PATIENCE_MS, progress.patienceMs + EARNED_MS * valid.length) })
    return fetched
  }
}
