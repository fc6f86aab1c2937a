import { Presence } from '../records/presence.ts'
import { PROVIDERS } from '../records/record.ts'
import { Cancellation } from '../util/cancellation.ts'
import { SECOND_MS, sleep } from '../util/time.ts'
import type { Linked } from '../geometry/index.ts'
import type { Inquiry } from './inquiry.ts'
import type { Context } from '../context.ts'
import type { Holder } from '../holder/index.ts'
import type { Stored } from '../store/index.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** Longer than a search's rounds. */
const PATIENCE_MS = 10 * SECOND_MS
/** A peer can write before it has a link at its meeting point. */
const ARRIVING_MS = 2 * SECOND_MS

/** Makes room at a key that has more providers than places. A provider leaves as gone only if many paths fail to find it. */
export class FullKeys {
  /** The points that are being trimmed, and whether each has had another write since. */
  private readonly trimming = new Map<number, boolean>()

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime'>,
    private readonly inquiry: Inquiry,
    private readonly below: Pick<Holder, 'liveness' | 'watchers'> & Pick<Stored, 'holdings'> & Pick<Linked, 'clocks'>
  ) {
    below.holdings.overfull.on(point => {
      const isRunning = this.trimming.has(point)
      this.trimming.set(point, true)
      if (!isRunning) context.lifetime.background(this.trim(point).finally(() => this.trimming.delete(point)))
    })
  }

  private async trim (point: number): Promise<void> {
    const { holdings } = this.below
    while (this.trimming.get(point) === true) {
      this.trimming.set(point, false)
      const providers = (await holdings.shelves.read(PROVIDERS, point)).filter(({ withdrawn }) => !withdrawn)
      const excess = providers.length - this.context.config.limits.providersPerKey
      const gone = excess > 0 ? await this.confirmed(await this.goneAmong(point, providers), excess) : []
      await holdings.trim(point, gone, excess)
    }
  }

  /** The longest unheard of first, by their own stamps, so that all holders choose alike. */
  private async goneAmong (point: number, providers: SignedRecord[]): Promise<SignedRecord[]> {
    const { context: { clock }, below: { liveness, watchers } } = this
    const consult = (): Presence[] => liveness.consult(point, providers.map(({ author }) => author)).presences
    const deadline = clock.elapsed() + PATIENCE_MS
    let presences = consult()
    for (; presences.includes(Presence.sought) && clock.elapsed() < deadline; presences = consult()) {
      await watchers.wait(point, deadline - clock.elapsed(), new Cancellation())
    }
    return providers.filter((record, i) => presences[i] === Presence.gone || this.hasExpired(record)).sort((a, b) => a.stamp - b.stamp)
  }

  private async confirmed (candidates: SignedRecord[], wanted: number): Promise<SignedRecord[]> {
    const { clock } = this.context
    const confirmed: SignedRecord[] = []
    while (confirmed.length < wanted && candidates.length > 0) {
      const next = candidates.splice(0, wanted - confirmed.length)
      if (next.some(({ since }) => clock.now() - since < ARRIVING_MS)) await sleep(clock, ARRIVING_MS)
      const gone = await this.inquiry.confirmGone(next.map(({ author }) => author))
      confirmed.push(...next.filter(record => gone.has(record.author) || this.hasExpired(record)))
    }
    return confirmed
  }

  private hasExpired ({ expires }: SignedRecord): boolean {
    return expires <= this.context.clock.now() && !this.below.clocks.isDoubtful
  }
}
