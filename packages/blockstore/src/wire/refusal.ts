import { SettingsMismatchError, StorageError } from '@shingle/overlay'
import { NotFoundError } from 'interface-store'
import { NotAllowedError, StoreFullError, TooFewHostsError } from '../errors.ts'
import type { Reply } from './messages.ts'

export type RefusalCode =
  /** Never sent: it stands for no reply. */
  'silent' |
  /** The zone has a newer descriptor, which is in the reply. */
  'stale' |
  /** The descriptor names this host, but it has no such lane. */
  'absent' |
  /** The host has the lane, and cannot read it now. */
  'unreadable' |
  'busy' |
  /** The claim has been released, or has a later state, which a word with a fixed stamp cannot undo. Never sent. */
  'overruled' |
  /** The zone must split first. */
  'zone-full' |
  /** The host must shed a lane first. */
  'host-full' |
  'store-full' |
  'too-few-hosts' |
  'not-allowed' |
  'mismatch' |
  'disk' |
  'invalid'

/** Thrown by a handler to refuse a request, and by a caller that needed a yes. */
export class Refused extends Error {
  override name = 'Refused'

  constructor (readonly code: RefusalCode, reason: string) {
    super(reason)
  }

  /** The error that a user sees. */
  toPublic (): Error {
    switch (this.code) {
      case 'store-full': case 'host-full': case 'zone-full': return new StoreFullError(this.message)
      case 'not-allowed': return new NotAllowedError(this.message)
      case 'overruled': return new NotFoundError(this.message)
      case 'mismatch': return new SettingsMismatchError(this.message)
      case 'disk': case 'unreadable': case 'invalid': return new StorageError(this.message)
      default: return new TooFewHostsError(this.message)
    }
  }
}

export function rethrow (error: unknown): never {
  throw error instanceof Refused ? error.toPublic() : error
}

export const isRefusal = (error: unknown, ...codes: RefusalCode[]): boolean => error instanceof Refused && codes.includes(error.code)

/** A peer's words end up in terminals and logs. */
export const plainText = (text: string): string => text.slice(0, 400).replace(/\p{C}/gu, ' ')

export function reply (fields: Partial<Reply> = {}): Reply {
  return { zones: [], entries: [], fragments: [], digest: 0, tips: [], stranger: false, lineage: [], agreedAt: 0, outcomes: [], version: 0, ...fields }
}

export const refusal = (code: RefusalCode, reason: string): Reply => reply({ refusal: { code, reason } })

export const notAllowed = (peer: string, host: string): Reply => refusal('not-allowed', `Peer ${peer} is not on the allow list of host ${host}`)

export const isGranted = (answer: Reply | undefined): answer is Reply & { refusal: undefined } => answer !== undefined && answer.refusal === undefined

export function isRefused (answer: Reply | undefined, ...codes: RefusalCode[]): boolean {
  return codes.includes(answer?.refusal?.code as RefusalCode)
}

/** Whether the lane that was asked is of no use to its zone. */
export const isLost = (answer: Reply | undefined): boolean => isRefused(answer, 'silent', 'absent', 'unreadable')

export function granted (answer: Reply): Reply {
  if (answer.refusal === undefined) return answer
  throw new Refused(answer.refusal.code as RefusalCode, plainText(answer.refusal.reason))
}
