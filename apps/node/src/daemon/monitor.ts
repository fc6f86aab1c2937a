import type { ShingleDHT, Status } from '@shingle/dht'
import { formatDuration, plural } from '../format.ts'
import type { Log } from './log.ts'

const PERIOD_MS = 2000
/** A sweep is always a little behind. This much is worth an operator's attention. */
const RENEWAL_ALARM_MS = 600_000

/** Logs the changes between two readings that an operator would want to know of. */
export function logChanges (before: Status, now: Status, log: Log): void {
  if (now.joined && !before.joined) log.info(`Joined a network of about ${plural(now.networkSize, 'server')}, as a ${now.mode}.`)
  else if (!now.joined && before.joined) log.warn('No other server is linked any more. Known peers are being retried.')
  else if (now.mode !== before.mode) log.info(now.mode === 'server' ? 'Now a server.' : 'Now a client: no server could dial this node. If one should, open its port or set --announce.')

  if (now.lastMismatch !== undefined && now.lastMismatch !== before.lastMismatch) log.warn(`Cannot link to a peer: ${now.lastMismatch}`)

  const [wasBehind, isBehind] = [before, now].map(status => status.renewalBehindMs > RENEWAL_ALARM_MS)
  if (isBehind && !wasBehind) log.warn(`Renewal of this node's keys is ${formatDuration(now.renewalBehindMs)} behind.`)
  if (wasBehind && !isBehind) log.info('Renewal has caught up.')

  if (now.records.unannounced === 0 && before.records.unannounced > 0) log.info("All of this node's keys are announced.")
}

export function monitor (dht: ShingleDHT, log: Log, signal: AbortSignal): void {
  let before = dht.status()
  const timer = setInterval(() => {
    if (signal.aborted) return clearInterval(timer)
    const now = dht.status()
    logChanges(before, now, log)
    before = now
  }, PERIOD_MS).unref()
}
