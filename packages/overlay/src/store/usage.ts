import { Outcome, bytesOf } from '../records/record.ts'
import type { Limits } from '../options.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** Each author also costs a place in memory and a copy of its addresses, and authors are free to make up. */
const AUTHOR_OVERHEAD_BYTES = 4096

/** What the held records take, for each author and in all. */
export class Usage {
  records = 0
  bytes = 0
  private readonly byAuthor = new Map<string, number>()

  constructor (private readonly limits: Limits) {}

  has (author: string): boolean {
    return this.byAuthor.has(author)
  }

  /** Whether a record fits in place of another. One that takes no more room always does. */
  admits (record: SignedRecord, replaced: SignedRecord | undefined): number {
    const bytes = bytesOf(record)
    const freed = replaced === undefined ? 0 : bytesOf(replaced)
    const own = replaced?.author === record.author
    // A renewal in a larger batch has a longer proof, and must not be lost for that.
    if (own && bytes - (record.proof?.length ?? 0) <= freed - (replaced.proof?.length ?? 0)) return Outcome.stored
    const used = this.byAuthor.get(record.author)
    if ((used ?? 0) + bytes - (own ? freed : 0) > this.limits.authorBytes) return Outcome.authorBytes
    const authors = this.byAuthor.size + Number(used === undefined)
    return this.bytes + bytes - freed + authors * AUTHOR_OVERHEAD_BYTES > this.limits.storeBytes ? Outcome.storeBytes : Outcome.stored
  }

  count (record: SignedRecord, change: 1 | -1): void {
    const bytes = change * bytesOf(record)
    const total = (this.byAuthor.get(record.author) ?? 0) + bytes
    if (total > 0) this.byAuthor.set(record.author, total)
    else this.byAuthor.delete(record.author)
    this.bytes += bytes
    this.records += change
  }
}
