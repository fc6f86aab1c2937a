// Looks at a host's disks, and tells the host nothing.
import { Claim, Entry, claimPosition, openRecord, pointOf, positionOf, rowPath } from '@shingle/blockstore/core'
import type { Member } from './cluster.ts'

function rowOn<T> (host: Member, path: string, decode: (bytes: Uint8Array) => T): T | undefined {
  const stored = host.records.peek(path)
  return stored && openRecord(path, stored, decode)
}

export const entryOn = (host: Member, index: number, key: string): Entry | undefined => rowOn(host, rowPath(index, positionOf(key)), Entry.decode)

export function claimOn (host: Member, index: number, key: string, by: string): Claim | undefined {
  return rowOn(host, rowPath(index, claimPosition(positionOf(key), by)), Claim.decode)
}

/** The lanes of a running host that a block belongs in. */
export function lanesFor (host: Member, key: string): ReturnType<Member['node']['host']['table']['all']> {
  return host.node.host.table.covering(pointOf(key))
}
