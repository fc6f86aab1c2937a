import type { Status } from '@shingle/dht'
import { describeSkew, formatDuration } from '../format.ts'
import type { ShingleNode } from '../node.ts'
import { isPublic } from './greeting.ts'
import type { Log } from './log.ts'

const PERIOD_MS = 2000
const RELAY_PATIENCE_MS = 15_000
/** A sweep is always a little behind. This much is worth an operator's attention. */
const RENEWAL_ALARM_MS = 600_000

/** Logs the changes between two readings that an operator would want to know of. */
export function logChanges (before: Status, now: Status, log: Log): void {
  if (now.joined && !before.joined) log.info(`Joined a network, as a ${now.mode}.`)
  else if (!now.joined && before.joined) log.warn('No other server is linked any more. Known peers are being retried.')
  else if (now.mode !== before.mode) log.info(now.mode === 'server' ? 'Now a server.' : 'Now a client: no server could dial this node. If one should, open its port or set --announce.')

  if (now.lastMismatch !== undefined && now.lastMismatch !== before.lastMismatch) log.warn(`Cannot link to a peer: ${now.lastMismatch}`)

  if (now.clockSkewMs !== undefined && before.clockSkewMs === undefined) log.warn(`This node's clock is ${describeSkew(now.clockSkewMs)}. Set it, or calls will fail.`)
  if (now.clockSkewMs === undefined && before.clockSkewMs !== undefined && now.joined) log.info("This node's clock agrees with its peers' again.")

  const [wasBehind, isBehind] = [before, now].map(status => status.renewalBehindMs > RENEWAL_ALARM_MS)
  if (isBehind && !wasBehind) log.warn(`Renewal of this node's keys is ${formatDuration(now.renewalBehindMs)} behind.`)
  if (wasBehind && !isBehind) log.info('Renewal has caught up.')

  if (now.records.unannounced === 0 && before.records.unannounced > 0) log.info("All of this node's keys are announced.")
}

/** A node that waits for a relay cannot be dialled, and nothing else would say so. */
export function monitorRelay (node: ShingleNode, log: Log, signal: AbortSignal): void {
  let relayed = ''
  const check = (): void => {
    const now = node.getMultiaddrs().map(String).filter(address => address.includes('/p2p-circuit')).join(' ')
    if (now === relayed) return
    relayed = now
    clearTimeout(patience)
    if (relayed === '') log.warn('The relay is gone. Looking for one again.')
    else log.info(`Reachable through a relay, at ${relayed}`)
  }
  const patience = setTimeout(() => log.warn('No peer has offered a relay yet. Run a reachable node with --relay-server.'), RELAY_PATIENCE_MS).unref()
  node.addEventListener('self:peer:update', check, { signal })
}

/** Behind NAT a node learns its public address from its peers, after it has printed the others. */
function monitorAddresses (node: ShingleNode, log: Log, signal: AbortSignal): void {
  const publicAddresses = (): string[] => node.getMultiaddrs().map(String).filter(isPublic)
  let before = publicAddresses()
  node.addEventListener('self:peer:update', () => {
    const now = publicAddresses()
    for (const address of now.filter(address => !before.includes(address))) log.info(`Reachable at ${address}`)
    before = now
  }, { signal })
}

export function monitor (node: ShingleNode, log: Log, signal: AbortSignal): void {
  monitorAddresses(node, log, signal)
  let before = node.services.dht.status()
  const timer = setInterval(() => {
    const now = node.services.dht.status()
    logChanges(before, now, log)
    before = now
  }, PERIOD_MS)
  signal.addEventListener('abort', () => clearInterval(timer))
}
