import type { Snapshot } from './api.ts'
import type { Arc } from './geometry.ts'

export interface RingNode extends Arc {
  id: string
  role: 'self' | 'neighbour' | 'link' | 'inbound' | 'client' | 'other'
  suspect: boolean
}

/** What this node knows of the ring. The demo knows every node, and each one's true segment. */
export function ringNodesOf ({ status, peers, demo }: Snapshot): RingNode[] {
  const self: RingNode = { id: status.peerId, role: 'self', position: status.position, segment: status.segment, suspect: false }
  const known = new Map<string, RingNode>([...peers, self].map(node => [node.id, node]))
  if (demo === undefined) return [...known.values()].filter(node => node.role !== 'client')
  return demo.nodes.map(node => ({ role: 'other', suspect: false, ...known.get(node.id), ...node }))
}
