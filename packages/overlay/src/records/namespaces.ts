import { publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import { compare } from 'uint8arrays/compare'
import { equals } from 'uint8arrays/equals'
import { LimitExceededError, UnknownNamespaceError, messageOf } from '../errors.ts'
import { NO_BYTES, fromText, printable, sha256, toText } from '../util/bytes.ts'
import { within } from '../util/time.ts'
import { IPNS, objectionToIpns, selectIpns, validateIpns } from './ipns.ts'
import { FAMILIES, namespaceOf, valueFamily } from './record.ts'
import type { Context } from '../context.ts'
import type { Limits, Selector, Validator } from '../options.ts'
import type { SignedRecord } from '../wire/messages.ts'

export const SIGNED = 'signed'
const MAX_FAMILIES = 128

export function signedKey (author: string, name: string): Uint8Array {
  return fromText(`/${SIGNED}/${author}/${name}`)
}

export function checkKeyBytes (key: Uint8Array, { keyBytes }: Limits): void {
  if (key.length > keyBytes) throw new LimitExceededError('keyBytes', `The key is ${key.length} bytes, over ${keyBytes}`)
}

/** `/pk/<multihash>` holds the public key with that multihash. */
function validatePublicKey (key: Uint8Array, value: Uint8Array): void {
  if (!equals(key.subarray('/pk/'.length), publicKeyFromProtobuf(value).toMultihash().bytes)) throw new Error('the public key does not match the key')
}

/** Orders records of one author, or values that nothing else tells apart. Positive if `a` is the newer. */
export function byStamp (a: SignedRecord, b: SignedRecord): number {
  return a.stamp - b.stamp ||
    Number(a.withdrawn) - Number(b.withdrawn) ||
    (a.value === undefined && b.value === undefined ? 0 : compare(sha256(a.value ?? NO_BYTES), sha256(b.value ?? NO_BYTES))) ||
    a.expires - b.expires ||
    compare(a.signature, b.signature)
}

/** The validators and selectors, which the application may add to at any time. */
export class Namespaces {
  constructor (
    private readonly context: Context<'clock' | 'config'>,
    readonly validators: Record<string, Validator> = {},
    readonly selectors: Record<string, Selector> = {}
  ) {
    validators.pk ??= validatePublicKey
    selectors.pk ??= () => 0
    validators[IPNS] ??= (key, record) => validateIpns(key, record, context.clock.now())
    selectors[IPNS] ??= selectIpns
  }

  families (): string[] {
    return [...Object.values(FAMILIES), valueFamily(SIGNED), ...Object.keys(this.validators).map(valueFamily)].slice(0, MAX_FAMILIES)
  }

  supports (key: Uint8Array): boolean {
    return namespaceOf(key) === SIGNED || ownEntry(this.validators, key) !== undefined
  }

  /** Throws unless this node could hold a value with this key. */
  checkKey (key: Uint8Array): void {
    checkKeyBytes(key, this.context.config.limits)
    if (this.supports(key)) return
    const namespace = namespaceOf(key)
    throw new UnknownNamespaceError(namespace === undefined
      ? `The key "${printable(toText(key))}" has no namespace: keys look like /namespace/name`
      : `No validator for the namespace "${printable(namespace)}": add one to the "validators" option`)
  }

  /** Whether a value's rank can be read from the value itself. If not, anyone may overwrite it, and reads vote. */
  ranksItself (key: Uint8Array): boolean {
    return namespaceOf(key) === SIGNED || ownEntry(this.selectors, key) !== undefined
  }

  /** Why the value is invalid, if it is. A validator that throws or hangs fails only this record. */
  async objectionTo ({ key, value = NO_BYTES, author, withdrawn }: Pick<SignedRecord, 'key' | 'value' | 'author' | 'withdrawn'>): Promise<string | undefined> {
    if (namespaceOf(key) === SIGNED) {
      const prefix = signedKey(author, '')
      const isAuthors = key.length > prefix.length && equals(key.subarray(0, prefix.length), prefix)
      return isAuthors ? undefined : 'only the peer named in a /signed/ key can write it'
    }
    if (withdrawn) return 'only /signed/ values can be withdrawn'
    const validator = ownEntry(this.validators, key)
    if (validator === undefined) return 'no validator'
    const controller = new AbortController()
    try {
      await this.inTime(validator(key, value, { signal: controller.signal }))
      return namespaceOf(key) === IPNS ? objectionToIpns(key, value) : undefined
    } catch (error) {
      controller.abort(error)
      return messageOf(error)
    }
  }

  /** The selector's verdict alone: positive if it prefers `a`, and 0 for a tie or no selector. Throws if the selector fails. */
  async select (key: Uint8Array, a: Uint8Array = NO_BYTES, b: Uint8Array = NO_BYTES): Promise<number> {
    const selector = namespaceOf(key) === SIGNED ? undefined : ownEntry(this.selectors, key)
    if (selector === undefined || equals(a, b)) return 0
    // A selector names one value even of two equals, so only a choice that survives swapping them counts.
    const first = await this.inTime(selector(key, [a, b]))
    const second = await this.inTime(selector(key, [b, a]))
    return Number(first === 0) - Number(second === 0)
  }

  /** Positive if `a` outranks `b`. Every holder and reader orders values by this. */
  async order (a: SignedRecord, b: SignedRecord): Promise<number> {
    const anyoneCanCopy = namespaceOf(a.key) !== SIGNED && this.ranksItself(a.key)
    // Otherwise a stranger could sign a copy that expires at once.
    if (anyoneCanCopy && equals(a.value ?? NO_BYTES, b.value ?? NO_BYTES)) return a.expires - b.expires || byStamp(a, b)
    return await this.select(a.key, a.value, b.value) || byStamp(a, b)
  }

  private async inTime<T> (result: T | Promise<T>): Promise<T> {
    if (typeof (result as Promise<T> | undefined)?.then !== 'function') return result
    const { clock, config: { limits } } = this.context
    const settled = await within(clock, limits.validatorMs, Promise.resolve(result).then(value => ({ value })))
    if (settled === undefined) throw new Error(`no verdict within ${limits.validatorMs} ms (limits.validatorMs)`)
    return settled.value
  }
}

function ownEntry<T> (functions: Record<string, T>, key: Uint8Array): T | undefined {
  const namespace = namespaceOf(key)
  return namespace !== undefined && Object.hasOwn(functions, namespace) ? functions[namespace] : undefined
}
