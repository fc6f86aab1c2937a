import { isVouched, peerOf } from '../records/record.ts'
import { byAuthority, jointWord } from '../records/vouching.ts'
import type { SignedRecord } from '../wire/messages.ts'

export interface FoundPeer {
  id: string
  addresses: Uint8Array[]
  /** The kad gateway whose word this is, if it is not the peer's own. */
  vouchedBy?: string
  /** For a provider. Absent if it is not known. */
  alive?: boolean
}

/** The best record of each author about one peer. */
export class Testimony {
  private readonly byAuthor = new Map<string, SignedRecord>()

  /** The peer's own, or else the vouch that lasts longest. */
  best: SignedRecord | undefined = undefined

  isNews (record: SignedRecord): boolean {
    const known = isVouched(record) && this.best !== undefined && isVouched(this.best) ? this.byAuthor.get(record.author) : this.best
    return known === undefined || byAuthority(record, known) > 0
  }

  hasHeard ({ author }: SignedRecord): boolean {
    return this.byAuthor.has(author)
  }

  add (record: SignedRecord): void {
    this.byAuthor.set(record.author, record)
    if (this.best === undefined || byAuthority(record, this.best) > 0) this.best = record
  }

  /** The addresses that the records carry. */
  found (now: number): FoundPeer | undefined {
    const { best } = this
    if (best === undefined) return undefined
    const current = [...this.byAuthor.values()].filter(record => record === best || record.expires > now)
    return { id: peerOf(best), ...isVouched(best) ? jointWord(current) : { addresses: best.addresses } }
  }
}
