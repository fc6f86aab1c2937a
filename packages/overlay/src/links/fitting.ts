// Peers differ in release and in size limits. Every body crosses one of these two functions, so that no other part need know.
import { LEAST_SIZES } from '../config.ts'
import { limitBrokenBy } from '../records/record.ts'
import { NO_BYTES, totalBytes, withinTotal } from '../util/bytes.ts'
import { refusal } from '../wire/bodies.ts'
import { encodeFrame } from '../wire/codec.ts'
import { Kind } from '../wire/messages.ts'
import { isKnown } from '../wire/open-enum.ts'
import type { SizeLimit, Sizes, Terms } from '../config.ts'
import type { Body, Contact, Frame, Query, SignedRecord } from '../wire/messages.ts'

/** A peer's body, with no more of anyone's addresses than we keep, and with a query that says how large a reply can get back. */
export function asReceived (body: Body, theirs: Sizes, ours: Sizes): Body {
  const { query, hello, answer, differences, refusal } = body
  if (query !== undefined) {
    const replyBytes = replyBytesOf(query, theirs)
    return replyBytes < replyBytesOf(query, ours) ? { query: { ...query, replyBytes } } : body
  }
  const named = hello?.contacts ?? answer?.contacts ?? differences?.contacts ?? refusal?.elsewhere ?? []
  if (named.every(({ addresses }) => totalBytes(addresses) <= ours.addressBytes)) return body
  const contacts = named.map((contact): Contact => ({ ...contact, addresses: withinTotal(contact.addresses, ours.addressBytes) }))
  if (hello !== undefined) return { hello: { ...hello, contacts } }
  if (answer !== undefined) return { answer: { ...answer, contacts } }
  if (differences !== undefined) return { differences: { ...differences, contacts } }
  return refusal === undefined ? body : { refusal: { ...refusal, elsewhere: contacts } }
}

/** The largest frame that can carry a query's answer through a node of these sizes, and on back to the asker. */
export function replyBytesOf ({ replyBytes }: Query, { frameBytes }: Sizes): number {
  return replyBytes === 0 ? frameBytes : Math.min(frameBytes, Math.max(replyBytes, LEAST_SIZES.frameBytes))
}

/** A frame as its receiver can read it, or the limit of the receiver's that it breaks. */
export function asSent (frame: Frame, { capabilities, sizes }: Terms, ours: Sizes): Frame | SizeLimit {
  if (frame.body === undefined) return frame
  const body = capabilities.includes('unknown-values') ? frame.body : withKnownKinds(frame.body)
  // It would take the record for invalid, and so its key for absent.
  for (const record of capabilities.includes('own-limits') ? [] : body.answer?.records ?? []) {
    const limit = limitBrokenBy(record, sizes)
    if (limit !== undefined) return limit
  }
  const readable = body === frame.body ? frame : { ...frame, body }
  // Bodies are cut to fit our own limit, so only a lower one is worth an encoding.
  return sizes.frameBytes < ours.frameBytes && encodeFrame(readable).length > sizes.frameBytes ? 'frameBytes' : readable
}

export function tooLarge (limit: SizeLimit, { sizes }: Terms): Body {
  return refusal(limit, `a peer on the way takes at most ${sizes[limit]} bytes`)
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
