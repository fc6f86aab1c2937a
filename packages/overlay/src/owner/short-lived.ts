import { unwatched } from '../asker/call.ts'
import { Outcome, PROVIDERS } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { mapKey } from '../util/bytes.ts'
import { Alarm, backoffMs, MINUTE_MS, SECOND_MS } from '../util/time.ts'
import { Batches } from './batches.ts'
import type { Call } from '../asker/call.ts'
import type { Context } from '../context.ts'
import type { Stored } from '../store/index.ts'

export const LEAST_TTL_MS = SECOND_MS
/** So that one renewal can fail with no harm done. */
const RENEWALS_PER_LIFE = 3
/** Addresses tend to change several at a time. */
const SETTLE_MS = 10

/** The keys that were provided together, and are renewed together. */
interface Lot {
  keys: Map<string, Uint8Array>
  ttlMs: number
  alarm: Alarm
  failures: number
}

/** Provider records with a life of the caller's choosing. They are listed in memory alone, so they are renewed only until the node stops. */
export class ShortLived {
  private readonly lots = new Map<string, Lot>()

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random'>,
    private readonly below: Pick<Stored, 'ledger'> & { batches: Batches }
  ) {}

  get size (): number {
    return this.lots.size
  }

  keys (): Uint8Array[] {
    return [...new Set(this.lots.values())].flatMap(({ keys }) => [...keys.values()])
  }

  has (key: Uint8Array): boolean {
    return this.lots.size > 0 && this.lots.has(mapKey(key))
  }

  /** For each key, why it failed, or undefined. A key that fails is tried again. */
  async announce (keys: Uint8Array[], ttlMs: number, call: Call): Promise<Array<Error | undefined>> {
    const { context: { clock, lifetime }, below: { ledger } } = this
    const lot: Lot = { keys: new Map(), ttlMs, failures: 0, alarm: new Alarm(clock, () => lifetime.background(this.renew(lot, unwatched()))) }
    for (const key of keys) {
      this.forget(key)
      this.lots.set(mapKey(key), lot)
      lot.keys.set(mapKey(key), key)
    }
    // The ledger would go on renewing them for their usual life.
    await ledger.unlist(PROVIDERS, keys)
    if (call.local === true) lot.alarm.set(0)
    const errors = call.local === true ? undefined : await this.renew(lot, call)
    return keys.map(key => errors?.get(mapKey(key)))
  }

  /** The withdrawal lasts as long as the record could have. It is sent once, as the record soon ends anyway. */
  async withdraw (key: Uint8Array, call: Call): Promise<void> {
    const lot = this.forget(key)
    if (lot === undefined || call.local === true) return
    const [error] = (await this.send([key], lot.ttlMs, true, call)).values()
    if (error !== undefined) throw error
  }

  forget (key: Uint8Array): Lot | undefined {
    const lot = this.has(key) ? this.lots.get(mapKey(key)) : undefined
    if (lot === undefined) return undefined
    this.lots.delete(mapKey(key))
    lot.keys.delete(mapKey(key))
    if (lot.keys.size === 0) lot.alarm.clear()
    return lot
  }

  /** Our addresses have changed, or the network may have lost the records. */
  renewSoon (): void {
    for (const { alarm } of this.lots.values()) alarm.set(SETTLE_MS)
  }

  private async renew (lot: Lot, call: Call): Promise<Map<string, Error>> {
    const { clock, random } = this.context
    const [periodMs, startedAt] = [lot.ttlMs / RENEWALS_PER_LIFE, clock.elapsed()]
    const errors = await this.send([...lot.keys.values()], lot.ttlMs, false, call)
    lot.failures = errors.size === 0 ? 0 : lot.failures + 1
    const retry = { firstMs: SECOND_MS / 2, slowestMs: Math.min(periodMs, MINUTE_MS) }
    if (lot.keys.size > 0) lot.alarm.set(lot.failures === 0 ? startedAt + periodMs - clock.elapsed() : backoffMs(retry, lot.failures - 1, random))
    return errors
  }

  private async send (keys: Uint8Array[], ttlMs: number, withdrawn: boolean, call: Call): Promise<Map<string, Error>> {
    const { ledger, batches } = this.below
    // The stamp comes first, so that a withdrawal made while we wait outranks us.
    const claim = { stamp: ledger.nextStamp(), withdrawn, ttlMs }
    const errors = new Map<string, Error>()
    for (const batch of await batches.send(keys.map(key => ({ point: pointOf(key), item: { key } })), claim, call)) {
      for (const record of batch.newer) ledger.outrank(record.stamp)
      // A renewal of ours may have overtaken this one.
      const isOvertaken = batch.newer.length > 0 && batch.newer.every(record => record.withdrawn === withdrawn)
      for (const { one, outcome, error } of batch.keys) {
        if (error !== undefined && !(outcome === Outcome.superseded && isOvertaken)) errors.set(mapKey(one.item.key), error)
      }
    }
    return errors
  }
}
