import { equals } from 'uint8arrays/equals'
import { InvalidRecordError, LimitExceededError, SupersededError } from '../errors.ts'
import { SIGNED } from '../records/namespaces.ts'
import { Outcome, familyOf, latestStamp, namespaceOf, signRecord } from '../records/record.ts'
import { pointOf } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { NO_BYTES, printable, toText } from '../util/bytes.ts'
import { Emitter } from '../util/emitter.ts'
import { Locks } from '../util/locks.ts'
import { HOUR_MS } from '../util/time.ts'
import { Kind } from '../wire/messages.ts'
import type { Call } from '../asker/call.ts'
import type { Writer } from '../asker/writer.ts'
import type { Context } from '../context.ts'
import type { Namespaces } from '../records/namespaces.ts'
import type { Ledger, Owned } from '../store/ledger.ts'
import type { Own, SignedRecord } from '../wire/messages.ts'

const RETRIES_ABOVE_NEWER_STAMP = 3
/** Validators fail for passing reasons too: a busy database, a wrong clock. Only a refusal that has lasted this long ends a value. */
const LASTING_REFUSAL_MS = 12 * HOUR_MS

/** How a write ended: stored under a stamp, outranked by a record, or failed. */
type Sent = { stamp: number } | { rival: SignedRecord } | { error: Error, outcome: number }

const nameOf = ({ key }: Own): string => `"${printable(toText(key))}"`

function errorIn (sent: Exclude<Sent, { stamp: number }>, item: Own): Error {
  return 'error' in sent ? sent.error : new SupersededError(`The network holds a newer value for ${nameOf(item)}`)
}

/**
 * Writes and renews our values. One write of a key is on its way at a time, a value is in the ledger before it is sent,
 * and one that the network may hold leaves it only for a withdrawal, another writer's better value, or a lasting refusal.
 */
export class Publisher {
  readonly failed = new Emitter()
  /** Else one of two puts of ours could take the other for a stranger's, and retry above it. */
  private readonly locks = new Locks<number>()
  private readonly refusedSince = new BoundedMap<number, number>(2 ** 16)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'observer' | 'self' | 'signer'>,
    private readonly ledger: Ledger,
    private readonly namespaces: Namespaces,
    private readonly writer: Writer
  ) {}

  /** No value withdraws the key. */
  async put (key: Uint8Array, value: Uint8Array | undefined, call: Call): Promise<void> {
    const { ledger, writer } = this
    this.checkSizes(key, value)
    const point = pointOf(key)
    const family = familyOf(Kind.value, key)

    await this.locks.run([point], async () => {
      const item = await this.validItem(key, value)
      const previous = await ledger.find(family, point, key)
      if (!await this.isBetter(previous, item)) await this.list(item, point)
      if (call.local === true) return this.failed.emit()

      await writer.ready()
      const couldArrive = writer.hasPeers && !call.cancellation.cancelled
      const sent = await this.send(item, point, call, RETRIES_ABOVE_NEWER_STAMP)
      if ('stamp' in sent) return await this.stored({ ...item, stamp: sent.stamp }, point)
      // Whatever happens to a withdrawal, the old value must not be renewed.
      if (item.withdrawn || (couldArrive && 'error' in sent && sent.outcome === Outcome.elsewhere)) this.failed.emit()
      else await (previous === undefined ? ledger.delete(family, { item, point }) : this.list(previous, point))
      throw errorIn(sent, item)
    })
  }

  /** Writes a value that a peer outside the overlay has handed us. It is not listed, so it expires unless that peer hands it in again. */
  async putOnce (key: Uint8Array, value: Uint8Array, call: Call): Promise<void> {
    // Our signature would make it ours.
    if (namespaceOf(key) === SIGNED) throw new InvalidRecordError('A /signed/ value can be written only by its author')
    this.checkSizes(key, value)
    const point = pointOf(key)
    await this.locks.run([point], async () => {
      const item = await this.validItem(key, value)
      await this.writer.ready()
      const sent = await this.send(item, point, call, RETRIES_ABOVE_NEWER_STAMP)
      if (!('stamp' in sent)) throw errorIn(sent, item)
    })
  }

  /** Renewal keeps the stamp, so it never takes back a key that someone has overwritten since. */
  async renew (family: string, point: number, call: Call): Promise<void> {
    const { ledger, namespaces, context: { clock } } = this
    await this.locks.run([point], async () => {
      for (const { item: listed } of await ledger.read(family, [point])) {
        const item = listed.stamp > latestStamp(clock) ? { ...listed, stamp: ledger.nextStamp() } : listed
        const objection = namespaces.supports(item.key) ? await this.objectionTo(item) : undefined
        const sent = objection === undefined
          ? await this.send(item, point, call, item.withdrawn ? RETRIES_ABOVE_NEWER_STAMP : 0)
          : { error: new InvalidRecordError(objection), outcome: Outcome.invalid }
        if ('error' in sent) await this.putOff({ item: listed, point }, sent.error, sent.outcome === Outcome.invalid)
        else if ('rival' in sent) await this.giveWay({ item: listed, point }, sent.rival)
        else if (listed.unannounced) await this.stored({ ...listed, stamp: sent.stamp }, point)
      }
    })
  }

  private checkSizes (key: Uint8Array, value: Uint8Array | undefined): void {
    const { valueBytes } = this.context.config.limits
    this.namespaces.checkKey(key)
    if (value !== undefined && value.length > valueBytes) throw new LimitExceededError('valueBytes', `The value is ${value.length} bytes, over ${valueBytes}`)
  }

  private async validItem (key: Uint8Array, value: Uint8Array | undefined): Promise<Own> {
    const item: Own = { kind: Kind.value, key, value, stamp: this.ledger.nextStamp(), withdrawn: value === undefined, unannounced: true }
    const objection = await this.objectionTo(item)
    if (objection !== undefined) throw new InvalidRecordError(`The value for ${nameOf(item)} is not valid: ${objection}`)
    return item
  }

  private objectionTo (item: Own): Promise<string | undefined> {
    return this.namespaces.objectionTo({ ...item, author: this.context.self.id })
  }

  /** Whether the value that we have listed is one that the new one could not replace. */
  private async isBetter (previous: Own | undefined, item: Own): Promise<boolean> {
    if (previous === undefined) return false
    return await this.namespaces.select(item.key, previous.value, item.value).catch(() => 0) > 0 && await this.objectionTo(previous) === undefined
  }

  private async list (item: Own, point: number): Promise<void> {
    await this.ledger.set(familyOf(Kind.value, item.key), [{ item, point }])
  }

  private async stored (item: Own, point: number): Promise<void> {
    this.refusedSince.delete(point)
    await (item.withdrawn ? this.ledger.delete(familyOf(Kind.value, item.key), { item, point }) : this.list({ ...item, unannounced: false }, point))
  }

  private async markForRetry (owned: Owned): Promise<void> {
    await this.locks.run([owned.point], () => this.ledger.announced(familyOf(Kind.value, owned.item.key), [owned], false))
    this.failed.emit()
  }

  private async putOff (owned: Owned, error: Error, isRefusal: boolean): Promise<void> {
    const { ledger, refusedSince, context: { clock, observer } } = this
    const family = familyOf(Kind.value, owned.item.key)
    const since = refusedSince.get(owned.point) ?? clock.elapsed()
    if (isRefusal && clock.elapsed() - since >= LASTING_REFUSAL_MS) {
      observer.warn(`no longer renewing ${nameOf(owned.item)}, which has been refused for ${LASTING_REFUSAL_MS / HOUR_MS} hours: ${error.message}`)
      refusedSince.delete(owned.point)
      return await ledger.delete(family, owned)
    }
    if (isRefusal) refusedSince.set(owned.point, since)
    await ledger.announced(family, [owned], false)
    this.failed.emit()
  }

  /** A rival of our own is a write that the ledger has missed, and is renewed in its place. */
  private async giveWay (owned: Owned, { author, value, stamp, withdrawn }: SignedRecord): Promise<void> {
    const { self, observer } = this.context
    const { item, point } = owned
    if (author === self.id && !withdrawn) {
      await this.list({ ...item, value, stamp, withdrawn, unannounced: true }, point)
      return this.failed.emit()
    }
    observer.log(`no longer renewing ${nameOf(item)}: the network holds a newer value`)
    await this.ledger.delete(familyOf(Kind.value, item.key), owned)
  }

  private async send (item: Own, point: number, call: Call, retries: number): Promise<Sent> {
    const { context, namespaces } = this
    // Members that have yet to get it would outvote those that have, as a quorum is not always most of a cover.
    const demand = item.withdrawn || !namespaces.ranksItself(item.key) ? 'everyone' : 'quorum'
    try {
      for (let stamp = item.stamp, tries = 0; ; tries++) {
        const record = await signRecord(context, { ...item, stamp })
        const written = await this.writer.write({ records: [record], authors: [], handOver: false }, [point], call, demand)
        const [{ outcome }] = written.results
        if (outcome === Outcome.stored) {
          context.lifetime.background(written.isConfirmed.then(isConfirmed => isConfirmed ? undefined : this.markForRetry({ item: { ...item, stamp }, point })))
          return { stamp }
        }
        if (outcome !== Outcome.superseded) return { error: written.errorFor(outcome), outcome }

        const [rival] = written.newer
        const isOurs = rival.author === context.self.id
        const isSame = !rival.withdrawn && !item.withdrawn && equals(rival.value ?? NO_BYTES, item.value ?? NO_BYTES)
        if (isSame && !(isOurs && rival.stamp > stamp)) return { stamp }
        // What we have yet to announce is later than anything of ours that the network holds, whatever the stamps say.
        const mayRetry = tries < (isOurs && item.unannounced ? RETRIES_ABOVE_NEWER_STAMP : retries)
        if (!mayRetry || await namespaces.select(item.key, rival.value, item.value) > 0) return { rival }
        // Only the stamp stands in the way: a clock is ahead of ours, or ours has gone back.
        stamp = rival.stamp + 1
        if (isOurs) this.ledger.outrank(stamp)
      }
    } catch (error) {
      return { error: error as Error, outcome: Outcome.elsewhere }
    }
  }
}
