import { setTimeout as sleep } from 'node:timers/promises'
import type { BlockstoreStatus } from '@shingle/blockstore'
import type { ShingleNode } from '../node.ts'
import { hosting } from '@shingle/blockstore/hosting'
import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import { describeConcerns, describeSafety } from '../dashboard/storage-text.ts'
import { messageOf } from '../errors.ts'
import { plural } from '../format.ts'
import { recentStatus } from '../storage/recent-status.ts'
import type { Log } from './log.ts'

/** Lanes that are being written differ, and a reading then lists them all, which every host would do at once. */
const BUSY_WRITES = 50
const BUSY_PERIOD_MS = 60_000
const QUIET_FAILURES = 4

/** A reading asks every host, so a host of a large store takes one more rarely, and other nodes more rarely still. */
function periodMs (status: BlockstoreStatus | undefined): number {
  if (status?.host !== undefined || status === undefined) return 5000 * Math.ceil(Math.max(1, status?.hosts ?? 0) / 10)
  return status.hosts > 0 ? 60_000 : 600_000
}

/** Turns readings of the block store into a line for each change. */
export class StoreLog {
  #said = ''
  #before: BlockstoreStatus | undefined
  readonly #log: Log

  constructor (log: Log) {
    this.#log = log
  }

  read (now: BlockstoreStatus): void {
    const before = this.#before
    const log = this.#log
    this.#before = now

    const unreported = before === undefined ? now.host?.damagedRecords ?? [] : []
    for (const path of unreported) log.warn(`The block store's record ${path} is damaged. The other lanes supply what was in it.`)
    const damaged = (now.host?.fragments.damaged ?? 0) - (before?.host?.fragments.damaged ?? 0)
    if (damaged > 0) log.warn(`This host has found ${plural(damaged, 'fragment')} damaged or missing. Check its disk.`)
    if (before === undefined && now.host?.capacity === 0 && now.host.lanes > 0) {
      log.warn(`This host holds ${plural(now.host.lanes, 'lane')} and offers no space, so writes must move them. Unless it is being retired, add --storage to its settings.`)
    }
    const trouble = now.host?.trouble
    if (trouble !== undefined && before?.host?.trouble === undefined) log.warn(`This host takes no more fragments, as it cannot write to its disk: ${trouble}`)
    if (trouble === undefined && before?.host?.trouble !== undefined) log.info("This host's disk takes fragments again.")

    if (now.founded && !now.writable && before?.writable !== false) log.warn(`The block store takes no writes. ${now.problem}.`)
    if (now.writable && before?.founded === true && !before.writable) log.info('The block store takes writes again.')

    // Any lane that moves makes for a moment of doubt.
    if (now.state === 'unknown' && (!now.founded || before?.state !== 'unknown')) return
    const line = `The block store is ${[describeSafety(now), ...describeConcerns(now)].join('; ')}.`
    if (line !== this.#said) log[now.state === 'safe' ? 'info' : 'warn'](line)
    this.#said = line
  }
}

/** The hosts may not all be up yet. */
async function moveOldList (store: HostedBlockstore, log: Log, signal: AbortSignal): Promise<void> {
  for (let failures = 0; !signal.aborted; failures++) {
    try {
      await store[hosting].files()
      if (failures > QUIET_FAILURES) log.info("This node's list of files has moved into the block store.")
      return
    } catch (error) {
      if (failures === QUIET_FAILURES) log.warn(`This node's list of files cannot move into the block store yet, and is kept: ${messageOf(error)}`)
      await sleep(Math.min(BUSY_PERIOD_MS, 1000 * (1 + failures)), undefined, { signal }).catch(() => {})
    }
  }
}

export async function monitorStore (services: ShingleNode['services'], log: Log, signal: AbortSignal): Promise<void> {
  const store = services.blocks
  if (store === undefined) return
  const storeLog = new StoreLog(log)
  const { writes } = (store as HostedBlockstore)[hosting]
  void moveOldList(store as HostedBlockstore, log, signal)
  let status: BlockstoreStatus | undefined
  let readAt = performance.now()
  // The first pause lets the links to the other hosts come up.
  for (let before = writes(); await sleep(periodMs(status), true, { signal }).catch(() => false); before = writes()) {
    if (writes() - before > BUSY_WRITES && performance.now() - readAt < BUSY_PERIOD_MS) continue
    readAt = performance.now()
    status = await recentStatus(services).catch(error => {
      if (!signal.aborted) log.warn(`Cannot read the block store's status: ${messageOf(error)}`)
      return undefined
    })
    if (status !== undefined) storeLog.read(status)
  }
}
