import { RING } from './ring/point.ts'
import { HOUR_MS } from './util/time.ts'
import type { Parts } from './parts.ts'
import type { Peer } from './ring/peer.ts'
import type { PeerStatus, Status } from './status.ts'

function roleOf (peer: Peer): PeerStatus['role'] {
  if (!peer.serving) return 'client'
  if (peer.isNeighbour) return 'neighbour'
  return peer.uses !== 0 ? 'link' : 'inbound'
}

export function statusOf ({ context: { self, config }, ring, links, clocks, table, detector, holdings, ledger, repair, renewal, standing }: Parts): Status {
  const describe = (peer: Peer): PeerStatus => ({
    id: peer.id,
    role: roleOf(peer),
    position: peer.position / RING,
    segment: peer.onRing ? ring.segmentOf(peer).length / RING : 0,
    roundTripMs: peer.isMeasured ? peer.nearestMs : 0,
    suspect: !peer.responsive,
    ...(peer.via === undefined ? {} : { via: peer.via.id })
  })
  const kept = [...links.peers.values()].filter(peer => peer.onRing ? peer.kept : peer.open && peer.needsUs)
  const { cutOff } = standing
  const { skewMs = 0 } = clocks
  const lastMismatch = links.mismatches.current
  return {
    mode: self.serving ? 'server' : 'client',
    joined: ring.peers.length > 0,
    ...(cutOff === undefined ? {} : { cutOff }),
    unreachable: links.unreachable,
    ...(skewMs === 0 ? {} : { clockSkewMs: Math.round(skewMs) }),
    networkSize: self.scale.size,
    replication: self.scale.replication,
    coverSize: ring.coverOf(self.position).length + Number(self.serving),
    position: self.position / RING,
    segment: ring.length / RING,
    fetching: repair.fetching,
    geometry: config.geometry.type,
    digits: table.geometry.hops,
    neighbours: ring.neighbours.length,
    links: kept.filter(peer => peer.uses !== 0).length,
    inboundLinks: links.keeper.seats.inboundLinks,
    clients: links.keeper.seats.clients,
    failuresPerHour: detector.failuresPerMs * HOUR_MS,
    watchPeriodMs: Math.round(detector.periods.watchMs),
    probePeriodMs: Math.round(detector.periods.probeMs),
    records: { held: holdings.usage.records, bytes: holdings.usage.bytes, own: ledger.size, unannounced: ledger.unannounced },
    ...(holdings.shelves.isLoading || ledger.shelves.isLoading ? { loading: true } : {}),
    renewalBehindMs: renewal.behindMs,
    ...(lastMismatch === undefined ? {} : { lastMismatch }),
    peers: kept.map(describe)
  }
}
