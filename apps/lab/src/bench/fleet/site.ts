import { isDeepStrictEqual } from 'node:util'
import type { Sample } from '../statistics.ts'
import type { Overlay, OverlayOptions } from '@shingle/overlay'

export interface Setup {
  seed: number
  options: Pick<OverlayOptions, 'dimensions' | 'geometry'>
}

export interface Standing {
  node: number
  position: number
  /** The positions of the servers that it takes for its nearest on either side. */
  adjacent: number[]
  links: number
  digits: number
}

export interface Usage {
  dials: number
  cpuMs?: number
  residentBytes?: number
  heapBytes?: number
}

/** Some of a fleet's nodes: those of one process, or the same ones in the simulator. Nodes go by their numbers. */
export interface Site {
  /** Resolves to the address that others join it by. */
  start(node: number): Promise<string>
  /** Resolves once it has found its place, to the links that it then has in either direction. */
  join(node: number, contact: string): Promise<number>
  provide(node: number, key: string): Promise<Sample>
  lookUp(node: number, key: string, provider: number): Promise<Sample & { hops: number }>
  standings(): Promise<Standing[]>
  usage(): Promise<Usage>
  /** As SIGKILL does. */
  kill(): Promise<void>
}

export const nameOf = (seed: number, node: number): string => `fleet ${seed} ${node}`

export const PLACED_POLL_MS = 50
export const PLACED_WITHIN_MS = 120_000

/** It has met its neighbours, fetched its records, and filled its table. */
export function isPlaced ({ parts: { ring, neighbours, repair, table } }: Overlay): boolean {
  const isFilled = [...table.entries.values()].every(({ filling, askAt, failures }) => !filling && askAt > 0 && failures === 0)
  return ring.peers.length > 0 && !neighbours.busy && ring.shortEnds().length === 0 && !repair.fetching && isFilled
}

export function standingOf (node: number, overlay: Overlay): Standing {
  const { links, digits } = overlay.status()
  const { ring, context: { self: { position } } } = overlay.parts
  return { node, position, links, digits, adjacent: [ring.at(-1), ring.at(1)].map(peer => peer?.responsive === true ? peer.position : -1) }
}

/** Those whose nearest servers are not the true ones. */
export function leftOut (standings: Standing[]): Standing[] {
  const ring = standings.toSorted((a, b) => a.position - b.position)
  return ring.filter(({ adjacent }, i) => !isDeepStrictEqual(adjacent, [-1, 1].map(step => ring[(i + step + ring.length) % ring.length].position)))
}
