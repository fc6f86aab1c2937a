import { unpackFragment } from '../coding/fragment.ts'
import { Turns, inParallel } from '../util/turns.ts'
import { Entry } from '../wire/messages.ts'
import { isClaimed, mergeClaims } from './claims.ts'
import { entryPath, fragmentPath } from './layout.ts'
import type { Context } from '../context.ts'
import type { Claim } from '../wire/messages.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'

export const DISK_WIDTH = 8

/** Entries and fragments on disk. Work on one fragment takes turns, and shows in its lane only once it is written. */
export class Shelf {
  /** Fragments found damaged or missing since the node started. */
  damaged = 0
  private readonly turns = new Turns()

  constructor (private readonly context: Context, private readonly table: LaneTable) {}

  /** Adds claims, and a fragment that the caller has checked. Returns the entry as it was before. */
  async merge (lane: Lane, { key, length, claims: theirs }: Entry, fragment?: Uint8Array): Promise<Entry | undefined> {
    return await this.inTurn(lane, key, async before => {
      const claims = mergeClaims(before?.claims ?? [], theirs)
      const stores = fragment !== undefined && isClaimed(claims)
      if (!stores && (claims.length === 0 || claims === before?.claims)) return before
      // The fragment goes first: one that no entry names is cleared away at start-up.
      if (stores) await this.context.ports.fragments.write([{ key: fragmentPath(lane.index, key), value: fragment }])
      const held = stores || (before?.held === true && isClaimed(claims))
      await this.record(lane, before, { key, claims, held, length: stores ? length : Math.max(length, before?.length ?? 0) })
      return before
    })
  }

  /** The fragment, if it is here and intact. If it should be and is not, its lane is checked at once. */
  async read (lane: Lane, key: string): Promise<Uint8Array | undefined> {
    const { ports, terms } = this.context
    return await this.inTurn(lane, key, async entry => {
      if (entry === undefined || !isClaimed(entry.claims)) return undefined
      const bytes = await ports.fragments.get(fragmentPath(lane.index, key)).catch(error => {
        ports.warn(error)
        return undefined
      })
      const held = unpackFragment(key, terms.charter, lane.index, bytes) !== undefined
      const home = this.home(lane, key)
      if (home !== undefined && held !== entry.held) {
        this.table.setEntry(home, key, { ...entry, held })
        if (!held) {
          this.damaged++
          home.missing++
          home.checkAt = 0
        }
      }
      return held ? bytes : undefined
    })
  }

  /** Removes claims without trace, and with the last of them the entry. */
  async forget (lane: Lane, isOld: (claim: Claim, key: string) => boolean): Promise<void> {
    const old = [...lane.entries.values()].filter(({ key, claims }) => claims.some(claim => isOld(claim, key)))
    await inParallel(old, DISK_WIDTH, async ({ key }) => await this.inTurn(lane, key, async entry => {
      if (entry !== undefined) await this.record(lane, entry, { ...entry, claims: entry.claims.filter(claim => !isOld(claim, key)) })
    }))
  }

  async drop (lane: Lane): Promise<void> {
    this.table.remove(lane)
    await this.table.saved()
    await inParallel([...lane.entries.keys()], DISK_WIDTH, async key => await this.inTurn(lane, key, async inAnotherLane => {
      if (inAnotherLane === undefined) await this.erase(lane.index, key)
    }))
  }

  async idle (): Promise<void> {
    await this.turns.idle()
  }

  /** The lane may split or go while we wait for the disk. */
  private home (lane: Lane, key: string): Lane | undefined {
    return lane.gone ? this.table.holding(key, lane.index) : lane
  }

  private async inTurn<T> (lane: Lane, key: string, task: (entry: Entry | undefined) => Promise<T>): Promise<T> {
    return await this.turns.take(`${key}-${lane.index}`, async () => {
      this.context.life.check()
      return await task(this.home(lane, key)?.entries.get(key))
    })
  }

  private async record (lane: Lane, before: Entry | undefined, entry: Entry): Promise<void> {
    const { records, fragments } = this.context.ports
    const { key, claims } = entry
    // Removing the fragment first lets a full disk delete. If we crash here, the claim stands and it is rebuilt.
    if (before !== undefined && isClaimed(before.claims) && !isClaimed(claims)) await fragments.write([{ key: fragmentPath(lane.index, key) }])
    await records.write([{ key: entryPath(lane.index, key), value: claims.length === 0 ? undefined : Entry.encode({ ...entry, held: false }) }])
    const home = this.home(lane, key)
    if (home === undefined) await this.erase(lane.index, key)
    else this.table.setEntry(home, key, claims.length === 0 ? undefined : entry)
  }

  private async erase (index: number, key: string): Promise<void> {
    await this.context.ports.records.write([{ key: entryPath(index, key) }])
    await this.context.ports.fragments.write([{ key: fragmentPath(index, key) }])
  }
}
