import { distance, scaleOf, wrap } from '@shingle/overlay'
import { Peer, SPARES, WHOLE_RING } from '@shingle/overlay/internals'
import { RingObserver } from './invariants.ts'
import { minutes } from './virtual-clock.ts'
import type { SimNode } from './sim-node.ts'
import type { NodeInit, Simulation } from './simulation.ts'
import type { Target } from '@shingle/overlay/internals'

/**
 * Adds nodes to an empty simulation, with the neighbours and tables that joins
 * would have given them. This is the one place where a node learns anything
 * except by message, so any run that uses it must say so.
 */
export async function prefill (simulation: Simulation, count: number, initOf: (i: number) => NodeInit = () => ({}), progress?: (fraction: number) => void): Promise<void> {
  for (let i = 0; i < count; i++) {
    await simulation.add({ ...initOf(i), contact: null })
    progress?.(i / count / 4)
  }
  // No await from here on: a node must not act on a half-made view.
  const servers = [...simulation.nodes].sort((a, b) => a.position - b.position)
  const scale = scaleOf(count, simulation.config.replication)
  for (const node of servers) Object.assign(node.overlay.parts.context.self, { scale, serving: false })
  for (const [i, node] of servers.entries()) {
    for (let step = 1; step < count; step++) {
      const other = servers[(i + step) % count]
      if (step > scale.replication && distance(node.position, other.position) >= scale.reach) break
      link(simulation, node, other)
    }
  }
  const targets = new Map<string, Target>()
  for (const node of servers) {
    const { context, ring, sizing, table } = node.overlay.parts
    context.self.serving = true
    ring.extend(WHOLE_RING)
    sizing.review()
    if (table.entries.size === 0) table.retarget()
    for (const entry of table.entries.values()) entry.target = shared(targets, entry.target)
  }

  const truth = new RingObserver(servers)
  const byId = new Map(servers.map(node => [node.id, node]))
  const inbound = new Map<SimNode, number>()
  for (const [i, node] of simulation.nodes.entries()) {
    fillTable(simulation, node, truth, byId, inbound)
    progress?.(0.25 + 0.75 * i / count)
  }
  for (const node of servers) {
    const { links, reception } = node.overlay.parts
    for (const peer of links.peers.values()) {
      const other = (byId.get(peer.id) as SimNode).overlay.parts
      const { density, layout } = other.context.self
      Object.assign(peer, { density, layout, toldNeeded: peer.uses !== 0 })
      reception.seat(peer, other.links.peers.get(node.id)?.uses !== 0)
    }
  }
}

/** Many nodes have equal targets, which never change. A copy for each would take a gigabyte at 100,000 nodes. */
function shared (targets: Map<string, Target>, target: Target): Target {
  const key = JSON.stringify(target)
  const known = targets.get(key) ?? target
  targets.set(key, known)
  return known
}

function fillTable (simulation: Simulation, node: SimNode, truth: RingObserver, byId: Map<string, SimNode>, inbound: Map<SimNode, number>): void {
  const { network, random, config } = simulation
  const { table } = node.overlay.parts
  for (const entry of table.entries.values()) {
    const { start, span, everyone, links = 1 } = entry.target
    const cover = [start, ...everyone === true ? [wrap(start + span)] : []].flatMap(point => truth.coverOf(point))
    table.setCandidates(entry, cover.map(member => ({ contact: member.overlay.parts.context.self.contact(), guessMs: 2 * network.delayMs(node.host, member.host) })))
    const willing = entry.candidates
      .map(({ contact }) => byId.get(contact.id) as SimNode)
      .filter(other => everyone === true || (inbound.get(other) ?? 0) < table.geometry.inboundLimit(config.limits.inboundLinks))
    for (const other of everyone === true ? willing : willing.slice(0, links)) {
      const wasLinked = node.host.wires.has(other.id)
      table.offer(entry, link(simulation, node, other), Infinity)
      if (!wasLinked) inbound.set(other, (inbound.get(other) ?? 0) + 1)
    }
    // The search for a nearer link is over, and the other candidates would take a sixth of the memory.
    entry.samples = Infinity
    if (everyone !== true) entry.candidates = entry.candidates.slice(0, SPARES)
    entry.askAt = simulation.clock.elapsed() + minutes(5 + 55 * random.fraction())
  }
}

/** Returns the second node as the first knows it. */
function link ({ network, clock }: Simulation, a: SimNode, b: SimNode): Peer {
  if (!a.host.wires.has(b.id)) {
    a.host.attach(b.host)
    for (const [node, other] of [[a, b], [b, a]]) {
      const { self, config } = other.overlay.parts.context
      const peer = new Peer(other.id, self.scale, config.limits)
      peer.open = peer.serving = true
      peer.position = other.position
      peer.addresses = other.host.announced
      peer.epoch = other.clock.now() - clock.elapsed()
      peer.heard(clock.elapsed())
      peer.measured(2 * network.delayMs(a.host, b.host))
      node.overlay.parts.links.peers.set(other.id, peer)
      node.overlay.parts.ring.add(peer)
    }
  }
  return a.overlay.parts.links.peers.get(b.id) as Peer
}
