import { setTimeout as sleep } from 'node:timers/promises'
import type { BlockstoreStatus, ShingleBlockstore } from '@shingle/blockstore'

const FRESH_MS = 500
const WAIT_MS = 3000

interface Reading {
  status?: BlockstoreStatus
  at: number
  pending?: Promise<void>
}

const readings = new WeakMap<ShingleBlockstore, Reading>()

/** Each reading asks every host, so callers share one. While a silent host holds it up, they get the one before. */
export async function recentStatus (store: ShingleBlockstore | undefined): Promise<BlockstoreStatus | undefined> {
  if (store === undefined) return undefined
  const reading = readings.get(store) ?? { at: -Infinity }
  readings.set(store, reading)
  if (performance.now() - reading.at >= FRESH_MS) {
    reading.pending ??= store.status()
      .then(status => { Object.assign(reading, { status, at: performance.now() }) })
      .finally(() => { reading.pending = undefined })
    await Promise.race([reading.pending, sleep(WAIT_MS, undefined, { ref: false })])
  }
  return reading.status
}
