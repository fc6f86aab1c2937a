// Peers differ in their size limits. Every message crosses these functions, so that no other part need know.
import { LEAST_SIZES } from '../config.ts'
import { totalBytes, withinTotal } from '../util/bytes.ts'
import { encodeFrame } from '../wire/codec.ts'
import { answered, refusal } from '../wire/message.ts'
import type { Sizes } from '../config.ts'
import type { Message, Refused } from '../wire/message.ts'
import type { Contact, Frame, Query } from '../wire/messages.ts'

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

/** Why a frame cannot be sent to a peer, if it cannot. Bodies are cut to fit our own limit, so only a lower one is worth an encoding. */
export function tooLargeFor (frame: Frame, theirs: Sizes, ours: Sizes): Refused | undefined {
  const fits = theirs.frameBytes >= ours.frameBytes || encodeFrame(frame).length <= theirs.frameBytes
  return fits ? undefined : refusal('frameBytes', `a peer on the way takes at most ${theirs.frameBytes} bytes`)
}
