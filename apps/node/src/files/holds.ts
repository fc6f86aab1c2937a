import { Locks, hosting, rawCid } from '@shingle/blockstore/hosting'
import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import type { Released } from '../api-types.ts'
import { UNLISTED } from './records.ts'
import type { FileRecords } from './records.ts'
import type { Runs } from './runs.ts'
import { Window } from './window.ts'

/** Enough for their requests to travel in batches. */
const RELEASES_AT_ONCE = 256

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
 * Always: a holder is noted before its block is put, and a claim is dropped only with its last holder, and only if the hosts know of no other.
 */
export class Holds {
  /** The holders of the adds that are under way. */
  readonly adding = new Set<string>()
  readonly #turns = new Locks<string>()
  readonly #store: HostedBlockstore
  readonly #records: FileRecords
  readonly #runs: Runs

  constructor (store: HostedBlockstore, records: FileRecords, runs: Runs) {
    this.#store = store
    this.#records = records
    this.#runs = runs
  }

  census (): Census {
    return new Census(this.#records, this.adding)
  }

  /** Returns false if it held the block already. */
  async take (block: string, holder: string): Promise<boolean> {
    return await this.#turns.run([block], async () => {
      const before = await this.#records.holders(block)
      if (before.includes(holder)) return false
      // Our put is about to replace the stamp that tells.
      const unlisted = [...before, holder].includes(UNLISTED) ? [] : await this.#unrecorded(block, before)
      await this.#records.setHolders(block, before, [...before, ...unlisted, holder])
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
      if (left.length === 0 && !goes(UNLISTED)) left.push(...await this.#unrecorded(block, before))
      if (left.length === 0) await this.#store.delete(rawCid(block))
      await this.#records.setHolders(block, before, left)
      return left
    })
  }

  /** The holder that stands for a claim which our records do not account for, if the hosts have one. Records can be lost, or come from a backup. */
  async #unrecorded (block: string, recorded: string[]): Promise<string[]> {
    const stamp = await this.#store[hosting].claimStamp(rawCid(block))
    return stamp === undefined || (recorded.length > 0 && this.#runs.include(stamp)) ? [] : [UNLISTED]
  }
}
