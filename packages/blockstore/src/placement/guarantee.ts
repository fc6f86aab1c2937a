import { laneCount } from '../settings.ts'
import type { Settings } from '../settings.ts'
import type { Charter, Load } from '../wire/messages.ts'

/**
 * How many more bytes of blocks are sure to fit, with room left to rebuild the largest `parity` hosts.
 *
 * A write fails only at a full host that can move no lane. Every other host is then nearly full too,
 * unless it shares all of that host's zones. At most `lanes − 1` do, and each of those holds as much as
 * the full one. The worst case is that they are the largest hosts, and the full one the smallest.
 */
export function guaranteedBytes (hosts: Load[], charter: Charter, { oversubscription, threshold }: Pick<Settings, 'oversubscription' | 'threshold'>): number {
  const { slotSize } = charter
  const lanes = laneCount(charter)
  const capacities = hosts.filter(host => host.slots > 0).map(({ capacity, used, room = Infinity }) => Math.min(capacity, used + room)).sort((a, b) => a - b)
  if (capacities.length < lanes) return 0

  const staying = capacities.slice(0, Math.max(lanes, capacities.length - charter.parity))
  const sureToFill = staying.map(capacity => Math.min(
    threshold * capacity,
    (Math.floor(capacity / slotSize) - (oversubscription ? 1 : 0)) * slotSize / (oversubscription ? 1 : 2)
  ))
  const total = sureToFill.reduce((sum, bytes, rank) => sum + (rank > staying.length - lanes ? sureToFill[0] : bytes), 0)
  const used = hosts.reduce((sum, host) => sum + host.used, 0)
  return Math.max(0, Math.floor((total - used) * charter.data / lanes))
}

/** What to tell someone who has too few hosts to found a store. */
export function codingAdvice (hosts: number, charter: Charter): string {
  const need = `Coding ${charter.data}+${charter.parity} needs ${laneCount(charter)} hosts`
  if (hosts === 0) return `${need}, and none was found. Hosts must offer storage, and be on this node's allow list`
  const parity = Math.min(charter.parity, hosts >= 5 ? 2 : hosts >= 2 ? 1 : 0)
  return `${need}, and ${hosts === 1 ? 'only 1 was' : `only ${hosts} were`} found. ` +
    `Add ${laneCount(charter) - hosts} more, or found the store with coding ${hosts - parity}+${parity}`
}
