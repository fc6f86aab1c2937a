import { median } from '../util/lists.ts'

/** An estimate stands until the evidence is this many times off. */
const HYSTERESIS = 1.15

const FEWEST_REPORTS = 3

export function timesApart (a: number, b: number): number {
  return Math.max(a / b, b / a)
}

/**
 * The median of the densities that far-apart peers report. A report counts only
 * if it is near our present estimate or our own density. Liars cannot drag the
 * first away from the second, and a crowd around us distorts only the second.
 */
export function estimateSize (current: number, ownDensity: number, reports: readonly number[]): number {
  const least = Math.min(ownDensity / 2, current / 1.5)
  const most = Math.max(ownDensity * 2, current * 1.5)
  const plausible = reports.filter(report => report >= least && report <= most)
  if (plausible.length < FEWEST_REPORTS) return current
  const estimate = Math.min(median(plausible), Math.max(current, ownDensity * 2))
  return timesApart(estimate, current) > HYSTERESIS ? Math.round(estimate) : current
}
