import { sameBytes } from '@shingle/overlay'
import type { World } from './world.ts'
import type { SimNode } from '@shingle/sim'

/** Watches who has been told of whom, and so knows who has a way in. It asks no node what it remembers. */
export class Acquaintance {
  /** By node: the servers that it was given, has had a link to, or was introduced by, at their addresses of the time. */
  private readonly known = new Map<string, Map<string, Uint8Array[]>>()
  /** By joiner: the servers that its contact could have named when it greeted it. */
  private readonly offered = new Map<string, Array<{ id: string, addresses: Uint8Array[] }>>()

  constructor (private readonly world: World) {
    world.onStart = node => {
      const { bootstrap } = world.machineOf(node)
      // What is on disk is a selection, and may be minutes old, so only what this process has seen is held against it.
      const known = new Map<string, Uint8Array[]>(bootstrap === undefined ? [] : [[bootstrap.id, bootstrap.addresses]])
      this.known.set(node.id, known)
      node.overlay.parts.links.greeted.on((peer, { introduction }) => {
        if (introduction && world.machineOf(peer).bootstrap?.id === node.id) this.offered.set(peer.id, node.overlay.parts.ring.peers.map(({ contact }) => contact))
        const offered = introduction && peer.id === bootstrap?.id ? this.offered.get(node.id) ?? [] : []
        for (const { id, addresses } of peer.serving ? [peer, ...offered] : []) known.set(id, addresses)
      })
    }
  }

  /** The nodes, in groups that links among them join. The largest comes first. */
  networks (nodes: SimNode[] = this.world.simulation.nodes): SimNode[][] {
    const byId = new Map(nodes.map(node => [node.id, node]))
    const placed = new Set<SimNode>()
    const networks: SimNode[][] = []
    for (const first of nodes) {
      const network = placed.has(first) ? [] : [first]
      placed.add(first)
      for (const node of network) {
        for (const other of [...node.host.wires.keys()].map(id => byId.get(id))) {
          if (other === undefined || placed.has(other) || !areLinked(node, other)) continue
          placed.add(other)
          network.push(other)
        }
      }
      if (network.length > 0) networks.push(network)
    }
    return networks.sort((a, b) => b.length - a.length)
  }

  /** A server of that network which the node knows, and could dial now. */
  wayFrom (node: SimNode, network: SimNode[]): SimNode | undefined {
    const known = this.known.get(node.id)
    return network.find(other => other.serving && other.host.isOpenTo(node.host) && sameBytes(known?.get(other.id) ?? [], other.host.announced))
  }
}

function areLinked ({ id, host, overlay }: SimNode, other: SimNode): boolean {
  const isGreeted = overlay.parts.links.peers.get(other.id)?.open === true && other.overlay.parts.links.peers.get(id)?.open === true
  return isGreeted && host.isWiredTo(other.host) && other.host.hears(host) && host.hears(other.host)
}
