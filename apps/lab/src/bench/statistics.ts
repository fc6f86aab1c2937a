export interface Timings {
  samples: number
  /** The share of the calls that gave the right result. */
  success: number
  medianMs: number
  p95Ms: number
}

export interface Sample {
  succeeded: boolean
  durationMs: number
}

const CALL_TIMEOUT_MS = 60_000

/** By nearest rank. */
function quantile (values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(share * values.length) - 1)]
}

/** A failed call counts with the time that it took to fail. */
export function timingsOf (samples: readonly Sample[]): Timings {
  const durations = samples.map(({ durationMs }) => durationMs)
  return {
    samples: samples.length,
    success: samples.filter(({ succeeded }) => succeeded).length / samples.length,
    medianMs: quantile(durations, 0.5),
    p95Ms: quantile(durations, 0.95)
  }
}

/** A call may stop the clock early, so that its cleaning up is not timed. */
export type TimedCall = (options: { signal: AbortSignal }, stopClock: () => void) => Promise<boolean>

export async function timed (call: TimedCall): Promise<Sample> {
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(), CALL_TIMEOUT_MS)
  let endedAt: number | undefined
  const startedAt = performance.now()
  const succeeded = await call({ signal: controller.signal }, () => { endedAt ??= performance.now() }).catch(() => false)
  endedAt ??= performance.now()
  clearTimeout(timer)
  return { succeeded: succeeded && !controller.signal.aborted, durationMs: endedAt - startedAt }
}
