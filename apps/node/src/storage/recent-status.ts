import { setTimeout as sleep } from 'node:timers/promises'
import type { BlockstoreStatus, ShingleBlockstore } from '@shingle/blockstore'
import { CANNOT_TELL } from '@shingle/blockstore/hosting'
import type { ShingleNode } from '../node.ts'
import type { StorageStatus } from '../api-types.ts'

/** The least time between the starts of two readings. */
const GAP_MS = 250
/** Longer than a reading takes when a host hangs. */
const WAIT_MS = 8000
const STALE_MS = 10_000

/** Times are on the process's own clock. */
interface Readings {
  last?: { status: BlockstoreStatus, beganAt: number }
  /** The reading that has not begun yet. */
  next?: Promise<void>
  nextAt: number
}

const readingsOf = new WeakMap<ShingleBlockstore, Readings>()

/** An old reading has figures, but no verdict. */
export function aged (status: BlockstoreStatus, ageMs: number): StorageStatus {
  if (ageMs <= STALE_MS) return { ...status, ageMs }
  const problem = 'The hosts are still being asked, and these figures are old'
  return { ...status, ageMs, state: 'unknown', canLose: 0, lanesAtRisk: Math.max(1, status.lanesAtRisk), problem }
}

async function readInTurn (store: ShingleBlockstore, readings: Readings): Promise<void> {
  await sleep(Math.max(0, readings.nextAt - performance.now()))
  const beganAt = performance.now()
  readings.next = undefined
  readings.nextAt = beganAt + GAP_MS
  readings.last = { status: await store.status(), beganAt }
}

/**
 * Each reading asks every host, so callers share the next one: an earlier one could miss what they have just done.
 * Those who cannot wait for it get the one before, if there is one.
 */
export async function recentStatus ({ dht, blocks: store }: ShingleNode['services'], waitMs: number = WAIT_MS): Promise<StorageStatus | undefined> {
  if (store === undefined) return undefined
  const readings = readingsOf.get(store) ?? { nextAt: 0 }
  readingsOf.set(store, readings)
  readings.next ??= readInTurn(store, readings)
  await Promise.race([readings.next, sleep(waitMs, undefined, { ref: false })])
  const { last } = readings
  if (last === undefined) return undefined
  // From outside its network, a node cannot tell dead hosts from healthy ones.
  const { cutOff } = last.status.state === 'unreadable' && last.status.damagedFiles === 0 ? dht.status() : {}
  const status = cutOff === undefined ? last.status : { ...last.status, ...CANNOT_TELL, problem: `This node is cut off: ${cutOff}` }
  return aged(status, Math.round(performance.now() - last.beganAt))
}
