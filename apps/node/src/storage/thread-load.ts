import { performance } from 'node:perf_hooks'

const SAMPLE_MS = 100

let sample = { at: performance.now(), total: performance.eventLoopUtilization(), share: 0 }

/** The share of its recent time that this thread has spent at work, or waiting for a core. */
export function threadLoad (): number {
  if (performance.now() - sample.at >= SAMPLE_MS) {
    const total = performance.eventLoopUtilization()
    sample = { at: performance.now(), total, share: performance.eventLoopUtilization(total, sample.total).utilization }
  }
  return sample.share
}
