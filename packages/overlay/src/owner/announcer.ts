import { LimitExceededError } from '../errors.ts'
import { Outcome, PROVIDERS } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { Cancellation } from '../util/cancellation.ts'
import { Emitter } from '../util/emitter.ts'
import { Kind } from '../wire/messages.ts'
import type { Call } from '../asker/call.ts'
import type { Batches } from './batches.ts'
import type { Context } from '../context.ts'
import type { Verify } from '../options.ts'
import type { Ledger, Owned } from '../store/ledger.ts'

const RETRIES_ABOVE_OLD_RECORD = 2

interface Waiting {
  key: Uint8Array
  withdrawn: boolean
  call: Call
  resolve(): void
  reject(error: unknown): void
}

/**
 * Sends our provider records and withdrawals: sorted by point, in signed batches, a stretch of the ring at a time.
 * A key is in the ledger before it is sent, and calls on one key take effect in their order.
 */
export class Announcer {
  /** Some keys are in the ledger as unannounced. */
  readonly failed = new Emitter()
  private waiting: Waiting[] = []

  constructor (
    private readonly context: Context<'config' | 'lifetime'>,
    private readonly ledger: Ledger,
    private readonly batches: Batches
  ) {}

  /** Calls made together share batches. */
  announceOne (key: Uint8Array, withdrawn: boolean, call: Call): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.waiting.push({ key, withdrawn, call, resolve, reject }) === 1) queueMicrotask(() => this.flush())
    })
  }

  /** For each key, why it failed, or undefined. A key that fails stays in the ledger, to be tried again. */
  async announce (keys: readonly Uint8Array[], withdrawn: boolean, call: Call): Promise<Array<Error | undefined>> {
    const { keyBytes } = this.context.config.limits
    const stamp = this.ledger.nextStamp()
    // A withdrawal is listed as unannounced from the start: after a crash, renewal would not know to send it. The sweep does send a provide.
    const unannounced = withdrawn || call.local === true
    const owned = keys.map(key => ({ point: pointOf(key), item: { kind: Kind.provider, key, stamp, withdrawn, unannounced } }))
    const fitting = owned.filter(({ item }) => item.key.length <= keyBytes)
    await this.ledger.set(PROVIDERS, fitting)
    if (call.local === true) this.failed.emit()
    const errors = call.local === true ? new Map<Owned, Error>() : await this.send(fitting, stamp, withdrawn, call, RETRIES_ABOVE_OLD_RECORD)
    const tooLong = ({ length }: Uint8Array): Error => new LimitExceededError('keyBytes', `The key is ${length} bytes, over ${keyBytes}`)
    return owned.map(one => one.item.key.length > keyBytes ? tooLong(one.item.key) : errors.get(one))
  }

  /** Announces whatever the ledger now says of these points. */
  async reannounce (points: number[], call: Call, retries: number = RETRIES_ABOVE_OLD_RECORD): Promise<Map<number, Error>> {
    // The stamp comes first, so that a withdrawal made after we read the ledger outranks us.
    const stamp = this.ledger.nextStamp()
    const owned = await this.ledger.read(PROVIDERS, points)
    const errors = new Map<number, Error>()
    for (const withdrawn of [false, true]) {
      const failures = await this.send(owned.filter(({ item }) => item.withdrawn === withdrawn), stamp, withdrawn, call, retries)
      for (const [{ point }, error] of failures) errors.set(point, error)
    }
    return errors
  }

  private flush (): void {
    const waiting = this.waiting
    this.waiting = []
    // Only neighbouring calls are merged, so that a provide and a withdrawal of one key keep their order.
    for (let from = 0, to = 1; from < waiting.length; to++) {
      if (to < waiting.length && traitsOf(waiting[to]) === traitsOf(waiting[from])) continue
      this.context.lifetime.background(this.announceTogether(waiting.slice(from, to)))
      from = to
    }
  }

  private async announceTogether (group: Waiting[]): Promise<void> {
    const cancellation = new Cancellation()
    let interested = group.length
    const cancellations = group.map(({ call }) => call.cancellation)
    for (const each of cancellations) {
      each.on(() => {
        if (--interested === 0) cancellation.cancel(each.reason)
      })
    }
    const listeners = new Set(group.map(({ call }) => call.onEvent).filter(listener => listener !== undefined))
    const onEvent: Call['onEvent'] = listeners.size === 0 ? undefined : event => listeners.forEach(listener => listener(event))
    try {
      const errors = await this.announce(group.map(({ key }) => key), group[0].withdrawn, { ...group[0].call, cancellation, onEvent })
      group.forEach(({ resolve, reject }, i) => errors[i] === undefined ? resolve() : reject(errors[i]))
    } catch (error) {
      for (const { reject } of group) reject(error)
    }
  }

  private async send (owned: Owned[], stamp: number, withdrawn: boolean, call: Call, retries: number): Promise<Map<Owned, Error>> {
    const errors = new Map<Owned, Error>()
    const outranked: Owned[] = []
    const sent = await this.batches.send(owned, { stamp, withdrawn }, call)
    for (const { keys, newer } of sent) {
      for (const record of newer) this.ledger.outrank(record.stamp)
      for (const { one, outcome, error } of keys) {
        if (outcome === Outcome.superseded && retries > 0) outranked.push(one)
        else if (error !== undefined) errors.set(one, error)
      }
    }
    const { lifetime } = this.context
    if (!lifetime.ended) await this.note(owned, new Set(outranked), errors)
    // Only now, or noting a success would clear the mark of a check that has failed meanwhile.
    for (const { keys, isConfirmed } of withdrawn ? [] : sent) {
      lifetime.background(isConfirmed.then(isHeld => isHeld ? undefined : this.markForRetry(keys.map(({ one }) => one))))
    }
    if (outranked.length > 0) {
      const failures = await this.reannounce([...new Set(outranked.map(({ point }) => point))], call, retries - 1)
      for (const one of outranked) {
        const error = failures.get(one.point)
        if (error !== undefined) errors.set(one, error)
      }
    }
    return errors
  }

  private async note (owned: Owned[], outranked: Set<Owned>, errors: Map<Owned, Error>): Promise<void> {
    const cleared = owned.filter(one => one.item.unannounced && !errors.has(one) && !outranked.has(one))
    if (cleared.length > 0) await this.ledger.announced(PROVIDERS, cleared, true)
    if (errors.size > 0) await this.markForRetry([...errors.keys()])
  }

  /** `Renewal` sends them again. */
  private async markForRetry (owned: Owned[]): Promise<void> {
    await this.ledger.announced(PROVIDERS, owned, false)
    this.failed.emit()
  }
}

function traitsOf ({ withdrawn, call }: Waiting): `${boolean} ${Verify | undefined} ${boolean}` {
  return `${withdrawn} ${call.verify} ${call.local === true}`
}
