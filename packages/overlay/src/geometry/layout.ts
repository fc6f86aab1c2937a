import { RING } from '../ring/point.ts'
import { clamp } from '../util/lists.ts'
import type { Config } from '../config.ts'

const MAX_BITS = 30
const MAX_DIGITS = 3
const SPARE_LINKS = 3
/** About all the servers that cover a whole sector. */
const ALL_LINKS = 8

/** How many bits more than needed a table may keep. Above one, two layouts suit some sizes, and peers settle which. */
const SLACK_BITS = 1.5

/** The bits at which sectors are exactly `q/2` long. */
function bitsNeeded (reach: number): number {
  return Math.log2(2 * RING / reach)
}

/**
 * How many bits the table resolves. Sectors must be no longer than `q/2`. Where
 * that leaves a choice, the larger layout spreads from peer to peer once a third
 * of a node's links have it, and recedes the same way (FPN, section 4.4).
 */
export function chooseBits (current: number, reach: number, peersBits: readonly number[]): number {
  const needed = bitsNeeded(reach)
  const least = clamp(Math.ceil(needed), 1, MAX_BITS)
  if (least + 1 > needed + SLACK_BITS) return least
  if (peersBits.length === 0) return clamp(current, least, least + 1)
  const larger = peersBits.filter(bits => bits > least).length / peersBits.length
  return larger > (current > least ? 0.3 : 0.4) ? least + 1 : least
}

type Budget = Pick<Config, 'dimensions' | 'maxLinks' | 'replication'>

/** About 2.2 r links go to neighbours, who also serve the half dozen entries next to home. r is about bits + 7. */
function linksLeft (bits: number, { maxLinks, replication }: Budget): number {
  return maxLinks - (2.2 * (replication ?? bits + 7) - 6)
}

/** The width of each digit, leftmost first. Equal bits give equal digits on every node with the same options. */
export function digitsOf (bits: number, budget: Budget): number[] {
  const cut = (count: number): number[] => Array.from({ length: Math.min(count, bits) }, (_, i) => Math.ceil((bits - i) / Math.min(count, bits)))
  if (budget.dimensions !== undefined) return cut(budget.dimensions)
  for (let count = 1; count < MAX_DIGITS; count++) {
    const widths = cut(count)
    if (widths.reduce((links, width) => links + 2 ** width - 1, 0) <= linksLeft(bits, budget)) return widths
  }
  return cut(MAX_DIGITS)
}

/**
 * With one digit, links to spare go to the entries' spares, so that going round
 * a silent peer costs no dial. With more, another digit's entry serves for that.
 * A network that fits the budget is linked throughout, so each read goes to the nearest holder.
 */
export function linksPerEntry (bits: number, size: number, budget: Budget): number {
  if (digitsOf(bits, budget).length > 1) return 1
  return size <= budget.maxLinks ? ALL_LINKS : clamp(Math.floor(linksLeft(bits, budget) / (2 ** bits - 1)), 1, SPARE_LINKS)
}
