import { backoffMs } from '@shingle/overlay'
import { Refused } from '../wire/refusal.ts'
import type { Context } from '../context.ts'
import type { RefusalCode } from '../wire/refusal.ts'
import type { Descriptor } from '../wire/messages.ts'
import type { Locator } from '../network/locator.ts'

const MAX_ATTEMPTS = 200
const RETRY = { firstMs: 10, slowestMs: 2000 }
/** Long enough for a zone whose proposer crashed to be unblocked by its other hosts. */
const PATIENCE_MS = 90_000

const PASSING: RefusalCode[] = ['busy', 'stale', 'silent', 'absent', 'host-full']

/** Returned by an attempt that has removed an obstacle, and should be made again. */
export const AGAIN = Symbol('again')

/** Does something at the zone that holds a point, following the zone as it splits and moves. */
export class ZoneCalls {
  constructor (private readonly context: Context<'lifetime' | 'zones'>, private readonly locator: Locator) {}

  /** Undefined, with no attempt made, if the store has not been founded. */
  async run<T> (point: string, signal: AbortSignal | undefined, attempt: (zone: Descriptor) => Promise<T | typeof AGAIN>): Promise<T | undefined> {
    const { zones, lifetime } = this.context
    let [waits, waitedMs] = [0, 0]
    for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
      signal?.throwIfAborted()
      const zone = zones.find(point) ?? await this.locator.locate(point)
      if (zone === undefined) return undefined
      try {
        const result = await attempt(zone)
        if (result !== AGAIN) return result
      } catch (error) {
        if (!(error instanceof Refused)) throw error
        if (zones.find(point) !== zone) continue
        const mayHaveMoved = error.code === 'too-few-hosts' || error.code === 'stale'
        if (mayHaveMoved && await this.locator.search(point, zone.hosts) !== undefined) continue
        if (!PASSING.includes(error.code) || waitedMs >= PATIENCE_MS) throw error
        const pauseMs = backoffMs(RETRY, waits++)
        await lifetime.sleep(pauseMs)
        waitedMs += pauseMs
      }
    }
    throw new Refused('busy', `After ${MAX_ATTEMPTS} attempts the block's zone was still changing, or had a host that answers others but not this node`)
  }
}
