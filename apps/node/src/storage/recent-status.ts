import { setTimeout as sleep } from 'node:timers/promises'
import type { BlockstoreStatus, ShingleBlockstore } from '@shingle/blockstore'
import type { StorageStatus } from '../api-types.ts'

const FRESH_MS = 500
/** Longer than a reading takes when a host hangs. */
const WAIT_MS = 8000
const STALE_MS = 10_000

interface Reading {
  status?: BlockstoreStatus
  /** On the process's own clock. */
  beganAt: number
  pending?: Promise<void>
}

const readings = new WeakMap<ShingleBlockstore, Reading>()

/** An old reading has figures, but no verdict. */
export function aged (status: BlockstoreStatus, ageMs: number): StorageStatus {
  if (ageMs <= STALE_MS) return { ...status, ageMs }
  const problem = 'The hosts are still being asked, and these figures are old'
  return { ...status, ageMs, state: 'unknown', canLose: 0, lanesAtRisk: Math.max(1, status.lanesAtRisk), problem }
}

/** Each reading asks every host, so callers share one. Those who cannot wait for it get the one before, if there is one. */
export async function recentStatus (store: ShingleBlockstore | undefined, waitMs: number = WAIT_MS): Promise<StorageStatus | undefined> {
  if (store === undefined) return undefined
  const reading = readings.get(store) ?? { beganAt: -Infinity }
  readings.set(store, reading)
  const beganAt = performance.now()
  if (beganAt - reading.beganAt >= FRESH_MS) {
    reading.pending ??= store.status()
      .then(status => { Object.assign(reading, { status, beganAt }) })
      .finally(() => { reading.pending = undefined })
    await Promise.race([reading.pending, sleep(waitMs, undefined, { ref: false })])
  }
  return reading.status === undefined ? undefined : aged(reading.status, Math.round(performance.now() - reading.beganAt))
}
