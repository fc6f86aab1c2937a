import type { Random } from '../ports.ts'

export function median (values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

export function shuffled<T> (random: Random, items: readonly T[]): T[] {
  const result = [...items]
  for (let i = result.length - 1; i > 0; i--) {
    const j = Math.floor(random.fraction() * (i + 1))
    ;[result[i], result[j]] = [result[j], result[i]]
  }
  return result
}

/** Up to `count` items, evenly spaced through the list. */
export function spread<T> (items: readonly T[], count: number): T[] {
  if (items.length <= count) return [...items]
  return Array.from({ length: count }, (_, i) => items[Math.floor(i * items.length / count)])
}

/** The first item of each list, then the second of each, and so on. */
export function interleaved<T> (lists: ReadonlyArray<readonly T[]>): T[] {
  const rounds: T[][] = []
  for (const list of lists) {
    for (const [round, item] of list.entries()) (rounds[round] ??= []).push(item)
  }
  return rounds.flat()
}

/** The largest first. */
export function groupsOf<T> (items: Iterable<T>, keyOf: (item: T) => unknown): T[][] {
  return [...groupBy(items, keyOf).values()].sort((a, b) => b.length - a.length)
}

export function chunks<T> (items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size))
}

export function groupBy<T, Key> (items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group === undefined) groups.set(key, [item])
    else group.push(item)
  }
  return groups
}

/** Keeps a count for each key, and none for a key whose count is 0. */
export function addTo<Key> (counts: Map<Key, number>, key: Key, change: number): void {
  const count = (counts.get(key) ?? 0) + change
  if (count === 0) counts.delete(key)
  else counts.set(key, count)
}

/** The first index of a sorted list at which the value is at least `least`. */
export function lowerBound (sorted: readonly number[], least: number): number {
  let low = 0
  let high = sorted.length
  while (low < high) {
    const middle = (low + high) >>> 1
    if (sorted[middle] >= least) high = middle
    else low = middle + 1
  }
  return low
}

export function clamp (value: number, least: number, most: number): number {
  return Math.min(most, Math.max(least, value))
}
