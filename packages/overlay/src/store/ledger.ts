import { equals } from 'uint8arrays/equals'
import { CLOCK_SKEW_MS, latestStamp } from '../records/record.ts'
import { pointOf, RING } from '../ring/point.ts'
import { mapKey } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { OwnShelf } from '../wire/messages.ts'
import { Shelves } from './shelves.ts'
import type { Context } from '../context.ts'
import type { Own } from '../wire/messages.ts'

const LISTED_AT_ONCE = 256

export interface Owned {
  item: Own
  point: number
}

/**
 * What this node provides and has put. It is on disk, so that it is renewed after a restart and a million keys cost little memory.
 * A stamp that it gives out is above every one that it has given out, or been told of, since the start, unless holders would refuse that.
 */
export class Ledger {
  readonly shelves: Shelves<Own>
  /** Withdrawals are here only until they have been announced, and do not count. */
  size = 0
  unannounced = 0
  private lastStamp = 0
  private highestHeld = 0

  constructor (private readonly context: Context<'clock' | 'lifetime' | 'observer' | 'store'>) {
    this.shelves = new Shelves(context, {
      prefix: '/own',
      encode: row => OwnShelf.encode(row),
      decode: bytes => OwnShelf.decode(bytes),
      identify: ({ key }) => mapKey(key),
      bytesOf: ({ key, value }) => key.length + (value?.length ?? 0),
      print: () => 1,
      mark: items => Number(items.some(item => item.unannounced)),
      found: items => items.forEach(item => this.count(item, 1))
    })
  }

  /** Follows the clock, so that a node that has lost its datastore still outranks its past. */
  nextStamp (): number {
    const { clock } = this.context
    const now = Math.floor(clock.now())
    // Our clock was far ahead, and has been put right.
    if (this.lastStamp > now + CLOCK_SKEW_MS) this.lastStamp = this.highestHeld < latestStamp(clock) ? this.highestHeld++ : 0
    return (this.lastStamp = Math.max(this.lastStamp + 1, now))
  }

  /** A record of ours from before a restart has this stamp. */
  outrank (stamp: number): void {
    this.highestHeld = this.lastStamp = Math.max(this.lastStamp, stamp)
  }

  async set (family: string, owned: readonly Owned[]): Promise<void> {
    await this.change(family, owned, (_present, item) => item)
  }

  /** Notes how an announcement went, unless the key has been provided or withdrawn again since. */
  async announced (family: string, owned: readonly Owned[], succeeded: boolean): Promise<void> {
    await this.change(family, owned, (present, item) => {
      if (present?.stamp !== item.stamp) return present
      if (succeeded && present.withdrawn) return undefined
      return present.unannounced === !succeeded ? present : { ...present, unannounced: !succeeded }
    })
  }

  async delete (family: string, owned: Owned): Promise<void> {
    await this.change(family, [owned], () => undefined)
  }

  async unlist (family: string, keys: Uint8Array[]): Promise<void> {
    const listed = await this.read(family, [...new Set(keys.map(pointOf))])
    const names = new Set(keys.map(mapKey))
    await this.change(family, listed.filter(({ item }) => names.has(mapKey(item.key))), () => undefined)
  }

  /** Sees every change that was asked for before this call. */
  async read (family: string, points: number[]): Promise<Owned[]> {
    const owned: Owned[] = []
    await this.shelves.update(family, points, (items, point) => {
      for (const item of items) owned.push({ item, point })
      return items
    })
    return owned
  }

  /** The keys of a family that are not withdrawn, in ring order, a few hundred at a time. */
  async * keys (family: string): AsyncGenerator<Uint8Array[]> {
    await this.shelves.loaded
    for (let start = 0; start < RING;) {
      const points = this.shelves.index(family).list({ start, length: RING - start }, LISTED_AT_ONCE)
      if (points.length === 0) return
      yield (await this.read(family, points)).flatMap(({ item }) => item.withdrawn ? [] : [item.key])
      start = points[points.length - 1] + 1
    }
  }

  async find (family: string, point: number, key: Uint8Array): Promise<Own | undefined> {
    return (await this.read(family, [point])).find(({ item }) => equals(item.key, key))?.item
  }

  private async change (family: string, owned: readonly Owned[], next: (present: Own | undefined, item: Own) => Own | undefined): Promise<void> {
    const byPoint = groupBy(owned, ({ point }) => point)
    const counted: Array<[Own | undefined, Own | undefined]> = []
    await this.shelves.update(family, [...byPoint.keys()], (items, point) => {
      for (const { item } of byPoint.get(point) ?? []) {
        const present = items.find(other => equals(other.key, item.key))
        const replacement = next(present, item)
        if (replacement === present) continue
        items = items.filter(other => other !== present).concat(replacement ?? [])
        counted.push([present, replacement])
      }
      return items
    })
    for (const [before, after] of counted) {
      if (before !== undefined) this.count(before, -1)
      if (after !== undefined) this.count(after, 1)
    }
  }

  private count ({ withdrawn, unannounced }: Own, sign: 1 | -1): void {
    if (!withdrawn) this.size += sign
    if (unannounced) this.unannounced += sign
  }
}
