import { SALVAGED, addClaimant, addIdIn, isLoose } from '../claims/claimants.ts'
import { isLive, withClaims } from '../claims/claims.ts'
import { Refused, isRefusal } from '../wire/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { recordOf } from './entry.ts'
import { STEPS, claimOf, releaseOf } from './stamps.ts'
import type { FileEntry } from './entry.ts'
import type { FileList } from './list.ts'
import type { Rows } from '../client/rows.ts'
import type { Word, Writer } from '../client/writer.ts'
import type { Clock } from '@shingle/overlay'

/** Enough for their requests to travel in batches. */
const BLOCKS_AT_ONCE = 256

export interface Watching<T> {
  signal?: AbortSignal
  onProgress?(progress: T): void
}

/** What became of the blocks of something that was removed. */
export interface Released {
  /** Nothing else needed them, and they are freed. */
  released: number
  /** Kept for other files on the list. */
  shared: number
  /** Kept for something that is not on it. */
  unlisted: number
}

export const unlessOverruled = (error: unknown): undefined => {
  if (isRefusal(error, 'overruled')) return undefined
  throw error
}

/**
 * Makes and releases the claims of files.
 * A file's blocks are released only once the list has it as being removed, and it leaves the list only once they all are.
 */
export class Keeper {
  constructor (private readonly parts: { list: FileList, rows: Rows, writer: Writer }, private readonly clock: Clock) {}

  /** Claims the blocks for an add. Returns those that are not stored, and why any could not be told. */
  async claim (id: string, keys: Iterable<string>, signal?: AbortSignal): Promise<{ missing: string[], doubt?: Refused }> {
    const result: { missing: string[], doubt?: Refused } = { missing: [] }
    await inParallel([...keys], BLOCKS_AT_ONCE, async key => {
      try {
        if (!await this.parts.writer.claim(key, claimOf(id), signal)) result.missing.push(key)
      } catch (error) {
        if (!(error instanceof Refused) || error.code === 'overruled') throw error
        result.doubt ??= error
      }
    })
    return result
  }

  /** Lists as whole a file whose blocks are all claimed. Its record goes first, so that no whole file lacks one. */
  async finish (file: FileEntry): Promise<void> {
    const { key, block } = recordOf(file)
    await this.parts.writer.put(key, block, claimOf(file.id))
    await this.parts.list.enter(file)
  }

  /** `keysOf` is asked once the file is marked. */
  async remove (file: FileEntry, keysOf: () => Promise<Iterable<string>>, watching: Watching<Released> = {}): Promise<Released> {
    const { list } = this.parts
    await list.advance(file, STEPS.removing).catch(unlessOverruled)
    // First, or a recovery could list it again without its blocks.
    if (file.cid !== '') await this.dropRecord(file)
    const counts = await this.release(await keysOf(), () => [this.releaseOf(file.id)], watching)
    await list.strike(file)
    return counts
  }

  async dropRecord (file: FileEntry): Promise<void> {
    const { key } = recordOf(file)
    const known = await this.parts.writer.amend(key, [this.releaseOf(file.id)])
    if (known.some(({ loose }) => loose > 0)) await this.parts.writer.amend(key, [{ by: SALVAGED, released: true }])
  }

  releaseOf (id: string): Word {
    return releaseOf(id, this.clock.now())
  }

  releaseOfClaim (by: string): Word {
    return isLoose(by) ? { by, released: true } : this.releaseOf(addIdIn(by))
  }

  async release (keys: Iterable<string>, wordsFor: (key: string) => Word[], { signal, onProgress }: Watching<Released> = {}): Promise<Released> {
    const counts: Released = { released: 0, shared: 0, unlisted: 0 }
    await inParallel([...keys], BLOCKS_AT_ONCE, async key => {
      const known = await this.parts.writer.amend(key, wordsFor(key), signal)
      const left = known.flatMap(entry => withClaims(entry, []) ?? [])
      counts[left.some(({ claimed, loose }) => claimed > loose) ? 'shared' : left.some(({ loose }) => loose > 0) ? 'unlisted' : 'released']++
      onProgress?.(counts)
    })
    return counts
  }

  /** Asks the hosts which blocks an add claims. That takes a pass over the whole store. */
  async claimedBy (id: string, signal?: AbortSignal): Promise<string[]> {
    const keys: string[] = []
    for await (const { key, claims } of this.parts.rows.scan({ by: addClaimant(id) }, signal)) if (isLive(claims[0])) keys.push(key)
    return keys
  }
}
