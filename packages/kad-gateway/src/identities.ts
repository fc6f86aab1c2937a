import { asBytes } from './addresses.ts'
import type { Context } from './context.ts'

export interface Identity {
  addresses: Uint8Array[]
  /** Those of our Kademlia protocols that it answers too. */
  protocols: string[]
}

/** What each connected peer has said of itself. libp2p's peer store would not do, since it mixes in what others say. */
export class Identities {
  private readonly byId = new Map<string, Identity>()

  constructor ({ components: { events, connectionManager }, config }: Context, signal: AbortSignal) {
    events.addEventListener('peer:identify', ({ detail: { peerId, listenAddrs, protocols } }) => {
      if (connectionManager.getConnections(peerId).length === 0) return
      const before = this.get(peerId.toString())
      // A push may leave out what has not changed.
      this.byId.set(peerId.toString(), {
        addresses: listenAddrs.length > 0 ? asBytes(listenAddrs) : before?.addresses ?? [],
        protocols: protocols.length > 0 ? config.protocols.filter(protocol => protocols.includes(protocol)) : before?.protocols ?? []
      })
    }, { signal })
    events.addEventListener('peer:disconnect', ({ detail }) => this.byId.delete(detail.toString()), { signal })
  }

  get (id: string): Identity | undefined {
    return this.byId.get(id)
  }
}
