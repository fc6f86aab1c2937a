import { byStamp } from './namespaces.ts'
import { isVouched } from './record.ts'
import type { Context } from '../context.ts'
import type { SignedRecord } from '../wire/messages.ts'

type Judge = Context<'config' | 'self'>

/** Whether we take a record's author at its word. Only vouching is a matter of choice. */
export function isBelieved ({ config: { vouchers }, self }: Judge, record: SignedRecord): boolean {
  return !isVouched(record) || vouchers === undefined || vouchers.has(record.author) || record.author === self.id
}

/** Orders two records about one peer. Positive if `a` is to be kept. A peer's own word, even a withdrawal, outranks any vouching. */
export function byAuthority (judge: Judge, a: SignedRecord, b: SignedRecord): number {
  if (!isVouched(a) || !isVouched(b)) return Number(isVouched(b)) - Number(isVouched(a)) || byStamp(a, b)
  // By expiry, or a stranger could replace a record with one that ends at once.
  return Number(isBelieved(judge, a)) - Number(isBelieved(judge, b)) ||
    Number(a.about === a.author) - Number(b.about === b.author) ||
    a.expires - b.expires ||
    byStamp(a, b)
}
