import { peerIdFromString } from '@libp2p/peer-id'
import type { PeerStatus } from '@shingle/dht'
import type { Identity, LinkedPeer, NodeStatus } from '../../api-types.ts'
import type { ShingleNode } from '../../node.ts'
import { recentStatus } from '../../storage/recent-status.ts'
import { version } from '../../version.ts'
import { addressOf } from '../convert.ts'
import type { Routes } from '../context.ts'

const MAX_AGENT_CHARS = 128

export function identityOf (node: ShingleNode, api: string, serve?: string): Identity {
  return { peerId: node.peerId.toString(), addresses: node.getMultiaddrs().map(String), api, serve }
}

async function describe (node: ShingleNode, peer: PeerStatus): Promise<LinkedPeer> {
  const id = peerIdFromString(peer.id)
  // The peer store may not have met the peer yet, or may have forgotten it.
  const agent = (await node.peerStore.get(id).catch(() => undefined))?.metadata.get('AgentVersion')
  return {
    ...peer,
    address: await addressOf(node, peer.id),
    agent: agent === undefined ? undefined : new TextDecoder().decode(agent).slice(0, MAX_AGENT_CHARS)
  }
}

export const inspectRoutes: Routes = (app, api) => {
  app.get('/api/v1/id', c => c.json(identityOf(api.node(), api.url, api.serveUrl)))

  app.get('/api/v1/status', async c => {
    const storage = await recentStatus(api.node().services)
    const { peers, ...status } = api.node().services.dht.status()
    const about = { version, protocol: api.protocol, uptimeMs: Math.round(performance.now()), demo: api.demo }
    const report: NodeStatus = { ...identityOf(api.node(), api.url, api.serveUrl), ...about, ...status, storage, kad: api.node().services.kad?.status() }
    return c.json(report)
  })

  app.get('/api/v1/peers', async c => {
    const node = api.node()
    const { peers, cutOff } = node.services.dht.status()
    return c.json({ peers: await Promise.all(peers.toSorted((a, b) => a.position - b.position).map(async peer => describe(node, peer))), cutOff })
  })
}
