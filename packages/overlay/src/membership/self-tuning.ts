import { clamp } from '../util/lists.ts'
import { HOUR_MS, SECOND_MS } from '../util/time.ts'

export const PROBE_TIMEOUT_MS = 3 * SECOND_MS

/** Recovery from a massive failure begins with the close watch, so it never slows past this. */
const SLOWEST_WATCH_MS = 30 * SECOND_MS
const FASTEST_WATCH_MS = 5 * SECOND_MS
const SLOWEST_PROBE_MS = HOUR_MS
const FASTEST_PROBE_MS = 30 * SECOND_MS

/** The share of deaths whose news does not reach a peer that links to the dead node. */
const NEWS_MISSED = 0.03
/** The part of the allowed loss that the close watch may use. The slow probes get what it leaves. */
const WATCH_SHARE = 0.5

export interface Periods {
  /** For the two adjacent neighbours. */
  watchMs: number
  /** For every other link. */
  probeMs: number
}

/** Chance that a hop meets a dead peer if deaths go unnoticed for up to `blindMs` (Mahajan et al., section III). */
export function hopLoss (blindMs: number, failuresPerMs: number): number {
  const exposure = blindMs * failuresPerMs
  return exposure === 0 ? 0 : 1 + Math.expm1(-exposure) / exposure
}

/** The longest blind spell whose loss is at most `loss`. */
function blindSpell (loss: number, failuresPerMs: number): number {
  let [low, high] = [0, 2 * SLOWEST_PROBE_MS]
  while (high - low > 100) {
    const middle = (low + high) / 2
    if (hopLoss(middle, failuresPerMs) <= loss) low = middle
    else high = middle
  }
  return low
}

/**
 * The slowest periods at which at most `targetLoss` of lookups meet a silent
 * peer. The paper's equation, but for where the news comes from: a hop learns
 * of a death from the dead node's watchers, and only failing that by probing.
 */
export function tunePeriods (targetLoss: number, failuresPerMs: number, hops: number, hearsNews: boolean): Periods {
  const perHop = 1 - (1 - targetLoss) ** (1 / hops)
  // The verdict's two timeouts follow every death, where the wait for a probe is half a period on average.
  const verdictMs = 4 * PROBE_TIMEOUT_MS
  const watchMs = clamp(blindSpell(perHop * WATCH_SHARE, failuresPerMs) - verdictMs, FASTEST_WATCH_MS, SLOWEST_WATCH_MS)
  const left = hearsNews ? Math.max(perHop - hopLoss(watchMs + verdictMs, failuresPerMs), perHop * (1 - WATCH_SHARE)) / NEWS_MISSED : perHop
  return { watchMs, probeMs: clamp(blindSpell(left, failuresPerMs) - verdictMs, FASTEST_PROBE_MS, SLOWEST_PROBE_MS) }
}
