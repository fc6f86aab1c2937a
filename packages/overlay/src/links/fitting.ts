// Peers differ in release and in size limits. Every body crosses one of these two functions, so that no other part need know.
import { LEAST_SIZES } from '../config.ts'
import { signedIn } from '../records/query.ts'
import { isVouched, limitBrokenBy } from '../records/record.ts'
import { NO_BYTES, totalBytes, withinTotal } from '../util/bytes.ts'
import { encodeFrame } from '../wire/codec.ts'
import { answered, refusal } from '../wire/message.ts'
import { Kind } from '../wire/messages.ts'
import { isKnown } from '../wire/open-enum.ts'
import type { SizeLimit, Sizes, Terms } from '../config.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Body, Contact, Frame, Query, SignedRecord } from '../wire/messages.ts'

/** A peer's message, with no more of anyone's addresses than we keep, and with a query that says how large a reply can get back. */
export function asReceived (message: Message, theirs: Sizes, ours: Sizes): Message {
  const fits = ({ addresses }: Contact): boolean => totalBytes(addresses) <= ours.addressBytes
  const cut = (contacts: Contact[]): Contact[] => contacts.map(contact => ({ ...contact, addresses: withinTotal(contact.addresses, ours.addressBytes) }))
  const fitted = <T extends { contacts: Contact[] }>(holder: T): T => holder.contacts.every(fits) ? holder : { ...holder, contacts: cut(holder.contacts) }
  switch (message.type) {
    case 'query': {
      const replyBytes = replyBytesOf(message.query, theirs)
      return replyBytes < replyBytesOf(message.query, ours) ? { type: 'query', query: { ...message.query, replyBytes } } : message
    }
    case 'hello': return { type: 'hello', hello: { ...fitted(message.hello), others: cut(message.hello.others) } }
    case 'answer': return answered(fitted(message.answer))
    case 'differences': return { type: 'differences', differences: fitted(message.differences) }
    case 'refusal': {
      const { elsewhere } = message.refusal
      return elsewhere.every(fits) ? message : { type: 'refusal', refusal: { ...message.refusal, elsewhere: cut(elsewhere) } }
    }
    default: return message
  }
}

/** The largest frame that can carry a query's answer through a node of these sizes, and on back to the asker. */
export function replyBytesOf ({ replyBytes }: Query, { frameBytes }: Sizes): number {
  return replyBytes === 0 ? frameBytes : Math.min(frameBytes, Math.max(replyBytes, LEAST_SIZES.frameBytes))
}

/** A frame as its receiver can read it, or why it cannot be sent there. */
export function asSent (frame: Frame, { capabilities, sizes }: Terms, ours: Sizes): Frame | Refused {
  if (frame.body === undefined) return frame
  const tooLarge = (limit: SizeLimit): Refused => refusal(limit, `a peer on the way takes at most ${sizes[limit]} bytes`)
  const known = capabilities.includes('unknown-values') ? frame.body : withKnownKinds(frame.body)
  const body = capabilities.includes('vouching') ? known : withoutVouching(known)
  if (body === undefined) return refusal('unsupported', 'a peer on the way takes no vouched records')
  // It would take the record for invalid, and so its key for absent.
  for (const record of capabilities.includes('own-limits') ? [] : body.answer?.records ?? []) {
    const limit = limitBrokenBy(record, sizes)
    if (limit !== undefined) return tooLarge(limit)
  }
  const readable = body === frame.body ? frame : { ...frame, body }
  // Bodies are cut to fit our own limit, so only a lower one is worth an encoding.
  return sizes.frameBytes < ours.frameBytes && encodeFrame(readable).length > sizes.frameBytes ? tooLarge('frameBytes') : readable
}

/** Undefined for a write, which must go by another peer. Vouched records are paged last, so an answer that has reached them has no more to give. */
function withoutVouching (body: Body): Body | undefined {
  const { query, answer } = body
  if (answer !== undefined && [...answer.records, ...answer.authors].some(isVouched)) {
    const own = (records: SignedRecord[]): SignedRecord[] => records.filter(record => !isVouched(record))
    return { answer: { ...answer, records: own(answer.records), authors: own(answer.authors), more: false } }
  }
  return query?.write !== undefined && signedIn(query.write).some(isVouched) ? undefined : body
}

function withKnownKinds (body: Body): Body {
  const { query, answer } = body
  const known = (records: SignedRecord[]): SignedRecord[] => records.filter(({ kind }) => isKnown(kind))
  if (answer !== undefined) return { answer: { ...answer, records: known(answer.records), authors: known(answer.authors) } }
  if (query?.write === undefined) return body
  const { records, authors, batch, handOver } = query.write
  const readableBatch = batch?.shared === undefined ? batch : { ...batch, shared: knownOrStandIn(batch.shared) }
  return { query: { ...query, write: { records: records.map(knownOrStandIn), authors: known(authors), batch: readableBatch, handOver } } }
}

/** A receipt signs for the key and signature of every record in its write. So an unknown record keeps its place, as a value that nobody signed. */
function knownOrStandIn (record: SignedRecord): SignedRecord {
  return isKnown(record.kind) ? record : { ...record, kind: Kind.value, value: NO_BYTES, proof: undefined, addresses: [] }
}
