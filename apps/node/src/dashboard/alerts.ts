import { describeSkew, formatDuration, plural, shortId } from '../format.ts'
import { describeCause, describePins, describeSafety } from './storage-text.ts'
import type { ListedHost, NodeStatus, StorageStatus } from '../api-types.ts'

const MAX_NAMED_HOSTS = 5
const RENEWAL_ALARM_MS = 600_000

export interface Alert {
  level: 'warn' | 'bad'
  /** For the tab and the pill. */
  title: string
  text: string
}

function storeAlerts (storage: StorageStatus, hosts: ListedHost[]): Alert[] {
  const { state, founded, keptOut, concerns, writable, problem } = storage
  const nameOf = (id: string): string => hosts.find(host => host.id === id)?.address?.concat(` (${shortId(id)})`) ?? shortId(id)
  const causes = concerns.slice(0, MAX_NAMED_HOSTS).map(({ host, cause }) => ` Host ${nameOf(host)} ${describeCause(cause)}.`).join('')
  if (keptOut === true) return [{ level: 'warn', title: 'cannot tell', text: `This node cannot tell how the files are. ${problem}.` }]
  const safety = `The block store is ${describeSafety(storage)}.${causes}`
  const alerts: Array<Alert | false> = [
    state === 'unreadable' && { level: 'bad', title: 'files unreadable', text: safety },
    state === 'at-risk' && { level: 'warn', title: 'files at risk', text: safety },
    state === 'unknown' && founded && { level: 'warn', title: 'checking files', text: safety },
    !writable && (founded || storage.host !== undefined) && { level: 'warn', title: 'writes refused', text: `The block store takes no writes. ${problem}.` },
    storage.unfinishedPins > 0 && { level: 'warn', title: 'pinning', text: `${describePins(storage)}.` }
  ]
  return alerts.filter(alert => alert !== false)
}

/** All that needs an operator, the gravest first. */
export function alertsOf (status: NodeStatus, hosts: ListedHost[]): Alert[] {
  const { cutOff, lastMismatch, clockSkewMs, renewalBehindMs, storage, kad } = status
  const unstored = kad?.dropped.unstored ?? 0
  const alerts: Array<Alert | false> = [
    cutOff !== undefined && { level: 'bad', title: 'cut off', text: `This node is cut off: ${cutOff}.` },
    ...storage === undefined ? [] : storeAlerts(storage, hosts),
    clockSkewMs !== undefined && { level: 'bad', title: 'clock is off', text: `This node's clock is ${describeSkew(clockSkewMs)}. Set it, or calls will fail.` },
    lastMismatch !== undefined && { level: 'warn', title: 'settings differ', text: `Could not link to a peer: ${lastMismatch}` },
    renewalBehindMs > RENEWAL_ALARM_MS && { level: 'warn', title: 'renewal is late', text: `Renewal of this node's keys is ${formatDuration(renewalBehindMs)} behind.` },
    unstored > 0 && { level: 'warn', title: 'keys lost', text: `The kad gateway could not store ${plural(unstored, 'key')}.` }
  ]
  return alerts.filter(alert => alert !== false).sort((a, b) => Number(b.level === 'bad') - Number(a.level === 'bad'))
}
