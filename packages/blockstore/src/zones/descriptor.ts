import { POINT_BITS } from '../coding/key.ts'
import { laneCount } from '../settings.ts'
import type { Coding } from '../settings.ts'
import type { Descriptor } from '../wire/messages.ts'

export const isPrefix = (text: string): boolean => text.length <= POINT_BITS && /^[01]*$/.test(text)

export const firstPoint = (prefix: string): string => prefix.padEnd(POINT_BITS, '0')

export const lastPoint = (prefix: string): string => prefix.padEnd(POINT_BITS, '1')

/** The first point past a zone, or undefined at the end of the key space. */
export function pointAfter (prefix: string): string | undefined {
  const lastZero = prefix.lastIndexOf('0')
  return lastZero < 0 ? undefined : firstPoint(`${prefix.slice(0, lastZero)}1`)
}

export const zoneName = (prefix: string): string => prefix === '' ? 'root' : prefix

export function isDescriptor ({ prefix, version, hosts }: Descriptor, coding: Coding): boolean {
  return isPrefix(prefix) && version > 0 && hosts.length === laneCount(coding) &&
    new Set(hosts).size === hosts.length && hosts.every(host => host.length <= 128)
}

export function isSame (a: Descriptor, b: Descriptor): boolean {
  return a === b || (a.version === b.version && a.prefix === b.prefix && a.hosts.every((host, lane) => host === b.hosts[lane]))
}

/**
 * Orders two descriptors whose zones overlap. Zones never merge, so the deeper one is the later.
 * The hosts break a tie between rivals, which only a partition can make.
 */
export function outranks (a: Descriptor, b: Descriptor): boolean {
  if (a.prefix.length !== b.prefix.length) return a.prefix.length > b.prefix.length
  if (a.version !== b.version) return a.version > b.version
  const lane = a.hosts.findIndex((host, index) => host !== b.hosts[index])
  return lane >= 0 && a.hosts[lane] < b.hosts[lane]
}

/** Both halves stay on the same hosts, so a split moves no data. */
export function halves ({ prefix, version, hosts }: Descriptor): Descriptor[] {
  return ['0', '1'].map(bit => ({ prefix: prefix + bit, version: version + 1, hosts }))
}

export function withHost ({ prefix, version, hosts }: Descriptor, lane: number, host: string): Descriptor {
  return { prefix, version: version + 1, hosts: hosts.with(lane, host) }
}
