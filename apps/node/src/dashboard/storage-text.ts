// The block store's figures in words. "shingle status" uses them too.
import type { BlockstoreStatus } from '@shingle/blockstore'
import { formatBytes, formatCount, formatPercent, plural } from '../format.ts'

export function describeStore ({ founded, zones, hosts, sampled, coding }: BlockstoreStatus): string {
  const where = sampled ? `the ${plural(hosts, 'host')} that this node tracks` : plural(hosts, 'host')
  return `${founded ? plural(zones, 'zone') : 'nothing stored yet'} on ${where}, coding ${coding.data}+${coding.parity}`
}

export function describeHost ({ host }: BlockstoreStatus): string {
  if (host === undefined) return 'offers no space'
  if (host.draining) return host.lanes === 0 ? 'drained, and safe to switch off' : `draining, ${plural(host.lanes, 'lane')} to go`
  return `${formatBytes(host.used)} of ${formatBytes(host.capacity)}, ${plural(host.lanes, 'lane')} in ${plural(host.slots, 'slot')}`
}

export function storageRows (status: BlockstoreStatus | undefined): string[][] {
  if (status === undefined) return []
  return [
    ['Block store', describeStore(status)],
    ['Utilization', `${formatPercent(status.utilization)} of ${formatBytes(status.capacity)}; ${formatBytes(status.guaranteedFree)} more of files is guaranteed to fit`],
    ['Lanes at risk', formatCount(status.lanesAtRisk)],
    ['This host', describeHost(status)],
    ...status.problem === undefined ? [] : [['Attention', status.problem]]
  ]
}
