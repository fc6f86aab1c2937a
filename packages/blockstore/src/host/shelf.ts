import { Locks } from '@shingle/overlay'
import { equals } from 'uint8arrays/equals'
import { unpackFragment } from '../coding/fragment.ts'
import { inParallel } from '../util/concurrency.ts'
import { Entry } from '../wire/messages.ts'
import { isClaimed, mergeEntries } from './claims.ts'
import { entryPath, fragmentPath } from './layout.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Strays } from './strays.ts'
import type { Context } from '../context.ts'
import type { Claim } from '../wire/messages.ts'
import type { Change } from '@shingle/overlay'

export const DISK_WIDTH = 8

export function storedEntry (index: number, entry: Entry): Change {
  const lacking = !entry.held && isClaimed(entry.claims)
  return { key: entryPath(index, entry.key), value: entry.claims.length === 0 ? undefined : Entry.encode({ ...entry, held: false, lacking }) }
}

/**
 * Entries and fragments on disk. Work on one fragment takes turns, and shows in its lane only once it is synced.
 * Always: an entry on disk that is not marked as lacking has had its fragment synced.
 */
export class Shelf {
  /** Fragments found damaged or missing since the node started. */
  damaged = 0
  private readonly turns = new Locks<string>()

  constructor (private readonly context: Context, private readonly table: LaneTable, private readonly strays: Strays) {}

  /** Adds claims, and a fragment that the caller has checked. Returns the entry as it was before. */
  async merge (lane: Lane, theirs: Entry, fragment?: Uint8Array): Promise<Entry | undefined> {
    return await this.inTurn(lane, theirs.key, async before => {
      const merged = mergeEntries(before, theirs)
      if (merged === undefined) return before
      if (fragment !== undefined && isClaimed(merged.claims)) await this.store(lane, before, { ...merged, length: theirs.length, held: true }, fragment)
      else if (merged !== before) await this.record(lane, before, merged)
      return before
    })
  }

  /** The fragment, if it is here and intact. If it should be and is not, its lane is checked at once. */
  async read (lane: Lane, key: string): Promise<Uint8Array | undefined> {
    const { terms, disks } = this.context
    return await this.inTurn(lane, key, async entry => {
      if (entry === undefined || !isClaimed(entry.claims)) return undefined
      const bytes = await this.load(lane.index, key)
      const held = unpackFragment(key, terms.charter, lane.index, bytes) !== undefined
      const home = this.home(lane, key)
      if (home !== undefined && held !== entry.held) {
        this.table.setEntry(home, key, { ...entry, held })
        if (held) {
          this.strays.delete(lane.index, key)
        } else {
          this.damaged++
          home.checkAt = 0
        }
        // So that a restart does not take the fragment for sound.
        await disks.ifPossible(async () => {
          if (held) await disks.keepFragment(fragmentPath(lane.index, key))
          await disks.writeRecords([storedEntry(lane.index, { ...entry, held })])
        })
      }
      return held ? bytes : undefined
    })
  }

  /** Removes claims without trace, and with the last of them the entry. Its fragment goes too, unless it is to be `setAside`. */
  async forget (lane: Lane, isOld: (claim: Claim, key: string) => boolean, setAside = false): Promise<void> {
    const old = [...lane.entries.values()].filter(({ key, claims }) => claims.some(claim => isOld(claim, key)))
    await inParallel(old, DISK_WIDTH, async ({ key }) => await this.inTurn(lane, key, async entry => {
      if (entry === undefined) return
      const claims = entry.claims.filter(claim => !isOld(claim, key))
      await this.record(lane, setAside ? undefined : entry, { ...entry, claims, held: entry.held && isClaimed(claims) })
      if (setAside && entry.held && !isClaimed(claims)) this.strays.add(lane.index, key)
    }))
  }

  /** Removes a lane that has been handed in. A fragment that could not be read, and so was not, stays as a stray. */
  async drop (lane: Lane): Promise<void> {
    const { disks } = this.context
    this.table.remove(lane)
    const isRemoved = await this.table.savedIfPossible()
    await inParallel([...lane.entries.values()], DISK_WIDTH, async ({ key, held, claims }) => await this.inTurn(lane, key, async inAnotherLane => {
      if (inAnotherLane !== undefined) return
      const isErased = isRemoved && await disks.ifPossible(async () => {
        if (held) await disks.eraseFragment(fragmentPath(lane.index, key))
        await disks.writeRecords([{ key: entryPath(lane.index, key) }])
      })
      if (isClaimed(claims) && !(held && isErased)) this.strays.add(lane.index, key, 'examined')
    }))
  }

  /** Deletes a stray, unless a lane has taken it up meanwhile. */
  async discard (index: number, key: string): Promise<void> {
    await this.turns.run([`${key}-${index}`], async () => {
      this.context.lifetime.check()
      if (!this.strays.has(index, key)) return
      if (this.table.holding(key, index)?.entries.get(key)?.held !== true) await this.context.disks.eraseFragment(fragmentPath(index, key))
      this.strays.delete(index, key)
    })
  }

  async idle (): Promise<void> {
    await this.turns.idle()
  }

  /** The lane may split or go while we wait for the disk. */
  private home (lane: Lane, key: string): Lane | undefined {
    return lane.gone ? this.table.holding(key, lane.index) : lane
  }

  private async inTurn<T> (lane: Lane, key: string, task: (entry: Entry | undefined) => Promise<T>): Promise<T> {
    return await this.turns.run([`${key}-${lane.index}`], async () => {
      this.context.lifetime.check()
      return await task(this.home(lane, key)?.entries.get(key))
    })
  }

  private async load (index: number, key: string): Promise<Uint8Array | undefined> {
    const { ports } = this.context
    return await ports.fragments.get(fragmentPath(index, key)).catch(error => {
      ports.warn(error)
      return undefined
    })
  }

  /** The fragment goes first, so that an entry on disk vouches for it. */
  private async store (lane: Lane, before: Entry | undefined, entry: Entry, fragment: Uint8Array): Promise<void> {
    const { disks } = this.context
    const { index } = lane
    const { key } = entry
    // Writing it again would let a power cut tear a fragment that was sound.
    const present = before?.held === true || this.strays.has(index, key) ? await this.load(index, key) : undefined
    const isThere = present !== undefined && equals(present, fragment)
    // An entry that is on disk already must not vouch for a write that may be torn.
    if (!isThere && before !== undefined && isClaimed(before.claims)) await disks.writeRecords([storedEntry(index, { ...before, held: false })])
    try {
      if (isThere) await disks.keepFragment(fragmentPath(index, key))
      else await disks.writeFragment(fragmentPath(index, key), fragment)
      await this.record(lane, before, entry)
    } catch (error) {
      if (before?.held !== true) this.strays.add(index, key, 'examined')
      throw error
    }
  }

  /** A fragment goes only after its release is on disk, so that a delete which fails leaves the block whole. */
  private async record (lane: Lane, before: Entry | undefined, entry: Entry): Promise<void> {
    const { disks } = this.context
    const { key, claims } = entry
    await disks.writeRecords([storedEntry(lane.index, entry)])
    const home = this.home(lane, key)
    if (home !== undefined) this.table.setEntry(home, key, claims.length === 0 ? undefined : entry)
    if (entry.held && home !== undefined) return this.strays.delete(lane.index, key)

    const isReleased = before !== undefined && isClaimed(before.claims) && !isClaimed(claims)
    const isErased = isReleased && await disks.ifPossible(async () => await disks.eraseFragment(fragmentPath(lane.index, key)))
    if (entry.held || (isReleased && !isErased)) this.strays.add(lane.index, key, 'examined')
    if (home === undefined) await disks.writeRecords([{ key: entryPath(lane.index, key) }])
  }
}
