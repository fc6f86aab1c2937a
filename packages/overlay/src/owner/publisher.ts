import { equals } from 'uint8arrays/equals'
import { InvalidRecordError, LimitExceededError, SupersededError } from '../errors.ts'
import { Outcome, familyOf, signRecord } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { NO_BYTES, printable, toText } from '../util/bytes.ts'
import { Emitter } from '../util/emitter.ts'
import { Locks } from '../util/locks.ts'
import { Kind } from '../wire/messages.ts'
import type { Call } from '../asker/asker.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Ledger, Owned } from '../store/ledger.ts'
import type { Own } from '../wire/messages.ts'

const RETRIES_ABOVE_NEWER_STAMP = 3

/**
 * Writes and renews our values.
 * Always: one write of a key is on its way at a time, and a withdrawn value is never renewed.
 */
export class Publisher {
  readonly failed = new Emitter()
  /** Else one of two puts of ours could take the other for a stranger's, and retry above it. */
  private readonly locks = new Locks<number>()

  constructor (private readonly context: Context, private readonly ledger: Ledger, private readonly namespaces: Namespaces, private readonly writer: Writer) {}

  /** No value withdraws the key. */
  async put (key: Uint8Array, value: Uint8Array | undefined, call: Call): Promise<void> {
    const { context, ledger } = this
    const { valueBytes } = context.config.limits
    this.namespaces.checkKey(key)
    if (value !== undefined && value.length > valueBytes) throw new LimitExceededError('valueBytes', `The value is ${value.length} bytes, over ${valueBytes}`)
    const point = pointOf(key)
    const family = familyOf(Kind.value, key)
    const withdrawn = value === undefined

    await this.locks.run([point], async () => {
      const objection = await this.namespaces.objectionTo({ key, value, withdrawn, author: context.self.id })
      if (objection !== undefined) throw new InvalidRecordError(`The value for "${printable(toText(key))}" is not valid: ${objection}`)
      const item: Own = { kind: Kind.value, key, value, stamp: ledger.nextStamp(), withdrawn, unannounced: true }
      // Whatever happens to a withdrawal, the old value must not be renewed.
      if (withdrawn || call.local === true) await ledger.set(family, [{ item, point }])
      if (call.local === true) return this.failed.emit()
      try {
        await this.writer.ready()
        const stamp = await this.send({ item, point }, call, RETRIES_ABOVE_NEWER_STAMP)
        await (withdrawn ? ledger.delete(family, { item, point }) : ledger.set(family, [{ item: { ...item, stamp, unannounced: false }, point }]))
      } catch (error) {
        if (withdrawn) this.failed.emit()
        throw error
      }
    })
  }

  /** Renewal keeps the stamp, so it never takes back a key that someone has overwritten since. */
  async renew (family: string, point: number, call: Call): Promise<void> {
    const { ledger, namespaces } = this
    await this.locks.run([point], async () => {
      for (const owned of await ledger.read(family, [point])) {
        try {
          const known = namespaces.supports(owned.item.key)
          const objection = known ? await namespaces.objectionTo({ ...owned.item, author: this.context.self.id }) : undefined
          if (objection !== undefined) throw new InvalidRecordError(objection)
          await this.send(owned, call, owned.item.withdrawn ? RETRIES_ABOVE_NEWER_STAMP : 0)
          await ledger.announced(family, [owned], true)
        } catch (error) {
          if (error instanceof SupersededError || error instanceof InvalidRecordError) {
            this.context.observer.log(`no longer renewing ${printable(toText(owned.item.key))}: ${error.message}`)
            await ledger.delete(family, owned)
          } else {
            await ledger.announced(family, [owned], false)
            this.failed.emit()
          }
        }
      }
    })
  }

  /** Returns the stamp that the value went out with. */
  private async send ({ item, point }: Owned, call: Call, retries: number): Promise<number> {
    for (let stamp = item.stamp; ; retries--) {
      const record = await signRecord(this.context, { ...item, stamp })
      const written = await this.writer.write({ records: [record], authors: [], handOver: false }, [point], call, item.withdrawn ? 'everyone' : 'quorum')
      const [{ outcome }] = written.results
      if (outcome === Outcome.stored) return stamp
      if (outcome !== Outcome.superseded) throw written.errorFor(outcome)

      const [held] = written.newer
      if (!held.withdrawn && !item.withdrawn && equals(held.value ?? NO_BYTES, item.value ?? NO_BYTES)) return stamp
      if (retries === 0 || await this.namespaces.select(item.key, held.value, item.value) > 0) {
        throw new SupersededError(`The network holds a newer value for "${printable(toText(item.key))}"`)
      }
      // Only the stamp stands in the way: a clock is ahead of ours, or ours has gone back.
      stamp = held.stamp + 1
      if (held.author === this.context.self.id) this.ledger.outrank(stamp)
    }
  }
}
