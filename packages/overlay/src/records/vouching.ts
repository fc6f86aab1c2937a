import { byStamp } from './namespaces.ts'
import { distinctBytes } from '../util/bytes.ts'
import { Kind } from '../wire/messages.ts'
import { isVouched, peerOf } from './record.ts'
import type { Context } from '../context.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** As many as a kad client tells. */
export const MAX_VOUCHERS = 20

/** Whether we take a record's author at its word. Only vouching is a matter of choice. */
export function isBelieved ({ config: { vouchers }, self }: Context<'config' | 'self'>, record: SignedRecord): boolean {
  return !isVouched(record) || vouchers === undefined || vouchers.has(record.author) || record.author === self.id
}

/** Orders two records about one peer. Positive if `a` is to be kept. A peer's own word, even a withdrawal, outranks any vouching. */
export function byAuthority (a: SignedRecord, b: SignedRecord): number {
  if (!isVouched(a) || !isVouched(b)) return Number(isVouched(b)) - Number(isVouched(a)) || byStamp(a, b)
  return a.expires - b.expires || byStamp(a, b)
}

/** Only a record of the same standing can take another's place. So no voucher's word displaces another's. */
export const isRivalOf = (a: SignedRecord, b: SignedRecord): boolean => a.kind === Kind.value || (a.author === b.author && peerOf(a) === peerOf(b))

export const byStanding = (a: SignedRecord, b: SignedRecord): number => a.since - b.since || (a.author < b.author ? -1 : 1)

/** What several vouchers say of one peer. Their addresses take turns, the longest-standing voucher's first, so that a dialler soon tries some of each. */
export function jointWord (vouches: SignedRecord[]): { addresses: Uint8Array[], vouchedBy: string } {
  const own = vouches.filter(({ about, author }) => about === author)
  const heard = (own.length > 0 ? own : [...vouches].sort(byStanding)).slice(0, MAX_VOUCHERS)
  const turns = Array.from({ length: Math.max(...heard.map(({ addresses }) => addresses.length)) }, (_, turn) => heard.flatMap(({ addresses }) => addresses.slice(turn, turn + 1)))
  return { addresses: distinctBytes(turns.flat()), vouchedBy: heard[0].author }
}
