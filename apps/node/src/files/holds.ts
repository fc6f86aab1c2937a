import { Locks, hosting, rawCid } from '@shingle/blockstore/hosting'
import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import type { Released } from '../api-types.ts'
import { UNLISTED } from './records.ts'
import type { FileRecords } from './records.ts'
import { Window } from './window.ts'

const RELEASES_AT_ONCE = 16

/** Tells the holders that stand for a listed file from the stale ones, which a crash or a lost record has left. It reads the list only if it must. */
export class Census {
  readonly #stale = new Set([UNLISTED])
  readonly #live = new Set<string>()
  readonly #turns = new Locks<0>()
  readonly #records: FileRecords
  readonly #adding: ReadonlySet<string>

  constructor (records: FileRecords, adding: ReadonlySet<string>) {
    this.#records = records
    this.#adding = adding
  }

  /** False for one that has not been judged. */
  isStale (holder: string): boolean {
    return this.#stale.has(holder)
  }

  /** How many of them are stale. */
  async judge (holders: string[]): Promise<number> {
    const isNew = (holder: string): boolean => !this.#live.has(holder) && !this.#stale.has(holder)
    if (holders.some(isNew)) {
      await this.#turns.run([0], async () => {
        if (!holders.some(isNew)) return
        // In this order, as an add is listed before it stops being under way.
        for (const id of this.#adding) this.#live.add(id)
        for await (const { id } of this.#records.files()) this.#live.add(id)
        for (const holder of holders.filter(isNew)) this.#stale.add(holder)
      })
    }
    return holders.filter(holder => this.isStale(holder)).length
  }
}

/**
 * Who needs each block. The hosts know one claim for the whole node, and this shares it among the node's files.
 * Always: a holder is noted before its block is put, and a claim is dropped only with its last holder.
 */
export class Holds {
  /** The holders of the adds that are under way. */
  readonly adding = new Set<string>()
  readonly #turns = new Locks<string>()
  readonly #store: HostedBlockstore
  readonly #records: FileRecords

  constructor (store: HostedBlockstore, records: FileRecords) {
    this.#store = store
    this.#records = records
  }

  census (): Census {
    return new Census(this.#records, this.adding)
  }

  /** Returns false if it held the block already. */
  async take (block: string, holder: string): Promise<boolean> {
    return await this.#turns.run([block], async () => {
      const before = await this.#records.holders(block)
      if (before.includes(holder)) return false
      // Our records do not reach back to an earlier release, or past the loss of the datastore. The hosts' do.
      const isOlder = before.length === 0 && holder !== UNLISTED && await this.#store[hosting].isClaimed(rawCid(block))
      await this.#records.setHolders(block, before, [...before, ...isOlder ? [UNLISTED] : [], holder])
      return true
    })
  }

  /** Drops the holders that `goes` picks from each block, and the claim on each block that is left with none. */
  async release (blocks: AsyncIterable<string> | Iterable<string>, goes: (holder: string) => boolean, onBlock: (so: Released) => void = () => {}): Promise<Released> {
    const counts: Released = { released: 0, shared: 0, unlisted: 0 }
    const census = this.census()
    await new Window(RELEASES_AT_ONCE).fedBy(async start => {
      for await (const block of blocks) {
        await start(async () => {
          const left = await this.#release(block, goes)
          const stale = await census.judge(left)
          counts[left.length === 0 ? 'released' : stale === left.length ? 'unlisted' : 'shared']++
          onBlock(counts)
        })
      }
    })
    return counts
  }

  async #release (block: string, goes: (holder: string) => boolean): Promise<string[]> {
    return await this.#turns.run([block], async () => {
      const before = await this.#records.holders(block)
      // A claim with no record is an unlisted one.
      const left = (before.length === 0 ? [UNLISTED] : before).filter(holder => !goes(holder))
      if (left.length === 0) await this.#store.delete(rawCid(block))
      await this.#records.setHolders(block, before, left)
      return left
    })
  }
}
