// The block store's figures in words. "shingle status" uses them too.
import type { BlockstoreStatus } from '@shingle/blockstore'
import type { ListedFile, StorageStatus } from '../api-types.ts'
import { describeFileState, formatBytes, formatCount, formatDuration, formatPercent, plural } from '../format.ts'

const MAX_NAMED_HOSTS = 10

const CAUSES = {
  silent: 'does not answer',
  failing: 'cannot write to its disk',
  incomplete: 'lacks a lane or fragments',
  unchecked: 'has lanes, strays or lost records that are not accounted for yet'
}

export const describeCause = (cause: keyof typeof CAUSES): string => CAUSES[cause]

/** A file that is listed as whole is only as safe as the store. */
export function describeFile (file: ListedFile, { state }: BlockstoreStatus): string {
  if (file.state !== 'whole') return [describeFileState(file), file.pin?.trouble].filter(Boolean).join(': ')
  return { safe: 'safe', 'at-risk': 'readable, at risk', unreadable: 'may be unreadable', unknown: 'cannot tell' }[state]
}

export function describeSafety ({ state, founded, keptOut, canLose, unreadableBlocks, unreachableZones, damagedFiles }: BlockstoreStatus): string {
  if (state === 'safe') return `safe: ${canLose === 0 ? 'every block is whole, but the coding has no parity' : `any ${plural(canLose, 'host')} may be lost`}`
  if (state === 'at-risk') return `at risk: ${canLose === 0 ? 'no more hosts' : plural(canLose, 'more host')} may be lost`
  if (keptOut === true) return 'unknown: this node is kept from the hosts, and cannot tell'
  if (state === 'unknown') return `unknown: ${founded ? 'not every lane has been compared yet' : 'no host has shown a store'}`
  const parts = [
    unreadableBlocks > 0 && plural(unreadableBlocks, 'block'),
    unreachableZones > 0 && `all blocks of ${plural(unreachableZones, 'zone')}`,
    damagedFiles > 0 && plural(damagedFiles, 'damaged file')
  ]
  return `unreadable: ${parts.filter(Boolean).join(', and ')}`
}

export function describeConcerns ({ concerns }: BlockstoreStatus): string[] {
  const unnamed = concerns.length - MAX_NAMED_HOSTS
  return [...concerns.slice(0, MAX_NAMED_HOSTS).map(({ host, cause }) => `${host} ${CAUSES[cause]}`), ...unnamed > 0 ? [`and ${plural(unnamed, 'more host')}`] : []]
}

export const describePins = ({ unfinishedPins }: BlockstoreStatus): string => `${plural(unfinishedPins, 'pin')} not whole yet. See "shingle ls --pinning"`

export const describeAge = ({ ageMs }: StorageStatus): string => `asked ${formatDuration(ageMs)} ago`

export function describeStore ({ founded, zones, hosts, sampled, coding }: BlockstoreStatus): string {
  const where = sampled ? `the ${plural(hosts, 'host')} that this node tracks` : plural(hosts, 'host')
  return `${founded ? plural(zones, 'zone') : 'nothing stored yet'} on ${where}, coding ${coding.data}+${coding.parity}`
}

export function describeHost ({ host }: BlockstoreStatus): string {
  if (host === undefined) return 'offers no space'
  if (host.draining) return host.lanes === 0 ? 'drained, and safe to switch off' : `draining, ${plural(host.lanes, 'lane')} to go`
  const strays = host.strays > 0 ? `, ${plural(host.strays, 'stray fragment')}` : ''
  return `${formatBytes(host.used)} of ${formatBytes(host.capacity)}, ${plural(host.lanes, 'lane')} in ${plural(host.slots, 'slot')}${strays}`
}

export function storageRows (status: StorageStatus | undefined): string[][] {
  if (status === undefined) return []
  const figures = [
    ['Utilization', `${formatPercent(status.utilization)} of ${formatBytes(status.capacity)}; ${formatBytes(status.guaranteedFree)} more of files is guaranteed to fit`],
    ['Lanes at risk', formatCount(status.lanesAtRisk)]
  ]
  return [
    ['Block store', describeStore(status)],
    ['Safety', `${describeSafety(status)} (${describeAge(status)})`],
    ...describeConcerns(status).map(concern => ['', concern]),
    ...status.unfinishedPins > 0 ? [['Pins', describePins(status)]] : [],
    ...status.writable ? [] : [['Writes', 'refused']],
    ...status.keptOut === true ? [] : figures,
    ['This host', describeHost(status)],
    ...status.problem === undefined ? [] : [['Attention', status.problem]]
  ]
}
