import { assert, Locks } from '@shingle/overlay'
import { equals } from 'uint8arrays/equals'
import { isClaimed, mergeEntries, withClaims } from '../../claims/claims.ts'
import { stretchOf } from '../../claims/position.ts'
import { unpackFragment } from '../../coding/fragment.ts'
import { inParallel } from '../../util/concurrency.ts'
import { fragmentPath } from '../../disk/layout.ts'
import type { LaneIndex, OpenEntry } from './lane-index.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Strays } from './strays.ts'
import type { Context } from '../../context.ts'
import type { Claim, Entry } from '../../wire/messages.ts'

export const DISK_WIDTH = 8
/** Changes to rows alone, which share their syncs. */
export const ROWS_WIDTH = 256

/** Says by how many bytes a change may grow the host. It throws to refuse the change, and returns undefined to pass it over. */
export type Admission = (before: Entry | undefined, after: Entry) => number | undefined

/**
 * Fragments, kept in step with their rows. Work on one fragment takes turns.
 * A row on disk that says `held` has had its fragment synced.
 */
export class Shelf {
  /** Fragments found damaged, missing or unreadable since the node started. */
  damaged = 0
  private readonly turns = new Locks<string>()

  constructor (
    private readonly context: Context<'disks' | 'lifetime' | 'ports' | 'terms'>,
    private readonly table: LaneTable,
    private readonly index: LaneIndex,
    private readonly strays: Strays
  ) {}

  /** Adds claims, and a fragment that the caller has checked. Returns the entry as it was before, unless the change was passed over. */
  async merge (lane: Lane, theirs: Entry, fragment?: Uint8Array, admit: Admission = () => 0): Promise<Entry | undefined> {
    return await this.inTurn(lane, theirs.key, theirs.claims.map(({ by }) => by), async open => {
      const before = open.entry
      const merged = mergeEntries(before, theirs)
      const isStored = fragment !== undefined && isClaimed(merged)
      if (merged === undefined || (merged === before && !isStored)) return before
      const growth = admit(before, merged)
      if (growth === undefined) return undefined
      this.table.pendingBytes += growth
      try {
        if (!isStored) await this.record(lane, open, theirs.key, merged)
        else await this.store(lane, open, { ...merged, length: theirs.length, held: true, unread: false }, fragment)
      } finally {
        this.table.pendingBytes -= growth
      }
      return before
    })
  }

  /** The entry, and the fragment if it is here and intact. If it should be and is not, its lane is checked at once. */
  async read (lane: Lane, key: string, claimants: string[] = []): Promise<{ entry?: Entry, fragment?: Uint8Array }> {
    const { terms, disks } = this.context
    return await this.inTurn(lane, key, claimants, async open => {
      const { entry } = open
      if (!isClaimed(entry)) return { entry }
      const bytes = await this.load(lane.index, key)
      const sound = bytes === 'unread' ? undefined : unpackFragment(key, terms.charter, lane.index, bytes)
      const found = { ...entry, length: sound?.blockLength ?? entry.length, held: sound !== undefined, unread: bytes === 'unread' }
      if (found.held !== entry.held || found.unread !== entry.unread) await this.noteFinding(lane, open, found)
      else if (!found.held) await disks.refuseIfAway()
      return { entry: found, fragment: found.held ? bytes as Uint8Array : undefined }
    })
  }

  /** Removes claims without trace, and with the last of them the entry. Its fragment goes too, unless it is to be `setAside`. */
  async forget (lane: Lane, isOld: (claim: Claim, key: string) => boolean, setAside = false): Promise<void> {
    for await (const entries of this.index.pages(lane)) {
      const old = entries.filter(({ key, claims }) => claims.some(claim => isOld(claim, key)))
      await inParallel(old, ROWS_WIDTH, async ({ key, claims }) => await this.inTurn(lane, key, claims.map(({ by }) => by), async open => {
        const { entry } = open
        if (entry !== undefined) await this.record(lane, open, key, withClaims(entry, entry.claims.filter(claim => !isOld(claim, key))), setAside)
      }))
    }
  }

  /** Removes a lane that has been handed in. What it should have had and could not give stays as a stray, until another host has shown it. */
  async drop (lane: Lane): Promise<void> {
    const { table, strays, context: { disks } } = this
    const { prefix, index } = lane
    assert(!lane.isLive, 'a lane that the store counts on is never dropped')
    table.remove(lane)
    await this.turns.run([`lane ${prefix} ${index}`], async () => await table.reserve(prefix, index, async () => {
      const isRemoved = await table.savedIfPossible()
      await this.index.clear(index, stretchOf(prefix), async blocks => await inParallel(blocks.filter(isClaimed), DISK_WIDTH, async ({ key, held }) => {
        if (strays.isUnexplained(index, key)) return
        const isErased = held && isRemoved && await disks.ifPossible(async () => await disks.eraseFragment(fragmentPath(index, key)))
        if (!isErased) strays.add(index, key, held ? 'spare' : 'examined')
      }))
    }))
  }

  /** Deletes a stray that is not needed, unless a lane has taken it up meanwhile. */
  async discard (index: number, key: string): Promise<void> {
    const { table, strays, context: { lifetime, disks } } = this
    strays.settle(index, key, 'spare')
    await this.turns.run([`${key}-${index}`], async () => {
      lifetime.check()
      const lane = table.holding(key, index)
      const isTakenUp = lane !== undefined && (await this.index.open(lane, key, [])).entry?.held === true
      if (!isTakenUp && strays.has(index, key)) await disks.eraseFragment(fragmentPath(index, key))
      strays.delete(index, key)
    })
  }

  async idle (): Promise<void> {
    await this.turns.idle()
    await this.index.idle()
  }

  async load (index: number, key: string): Promise<Uint8Array | 'unread' | undefined> {
    const { ports } = this.context
    return await ports.fragments.get(fragmentPath(index, key)).catch(error => {
      ports.warn(error)
      return 'unread' as const
    })
  }

  private async inTurn<T> (lane: Lane, key: string, claimants: string[], task: (open: OpenEntry) => Promise<T>): Promise<T> {
    return await this.turns.run([`${key}-${lane.index}`], async () => {
      this.context.lifetime.check()
      return await task(await this.index.open(lane, key, claimants))
    })
  }

  private async noteFinding (lane: Lane, open: OpenEntry, found: Entry): Promise<void> {
    const { disks } = this.context
    const { key } = found
    await disks.refuseIfAway()
    if (open.entry?.held === true) {
      this.damaged++
      Object.assign(lane.homeOf(key) ?? lane, { checkAt: 0 })
    }
    if (found.held) await disks.ifPossible(async () => await disks.keepFragment(fragmentPath(lane.index, key)))
    if (await open.correct(found) && found.held) this.strays.delete(lane.index, key)
  }

  /** The fragment goes first, so that a row on disk stands for it. */
  private async store (lane: Lane, open: OpenEntry, entry: Entry, fragment: Uint8Array): Promise<void> {
    const { disks } = this.context
    const { index } = lane
    const { key } = entry
    const before = open.entry
    // Writing it again would let a power cut tear a fragment that was sound.
    const present = isClaimed(before) || this.strays.has(index, key) ? await this.load(index, key) : undefined
    const isThere = present instanceof Uint8Array && equals(present, fragment)
    // A row that is on disk already must not stand for a write that may be torn.
    if (!isThere && before?.held === true) await open.save({ ...before, held: false })
    try {
      if (!isThere) await disks.writeFragment(fragmentPath(index, key), fragment)
      else if (before?.held !== true) await disks.keepFragment(fragmentPath(index, key))
      await this.record(lane, open, key, entry)
    } catch (error) {
      if (before?.held !== true && !this.strays.has(index, key)) this.strays.add(index, key, 'examined')
      throw error
    }
  }

  /** A fragment goes only after its release is on disk, so that a delete which fails leaves the block whole. */
  private async record (lane: Lane, open: OpenEntry, key: string, entry: Entry | undefined, setsAside = false): Promise<void> {
    const { strays, context: { disks } } = this
    const before = open.entry
    const isSaved = await open.save(entry)
    // Whatever claimed it before may have lost its claim, so neither a new claim nor its release settles it.
    if (strays.isUnexplained(lane.index, key)) return
    if (entry?.held === true) return isSaved ? strays.delete(lane.index, key) : strays.add(lane.index, key, 'examined')
    if (!isSaved || !isClaimed(before) || isClaimed(entry)) return
    if (setsAside) return strays.add(lane.index, key)
    if (!await disks.ifPossible(async () => await disks.eraseFragment(fragmentPath(lane.index, key)))) strays.add(lane.index, key, 'spare')
  }
}
