import type { Libp2pComponents } from './host-libp2p.ts'

export interface ShingleDHTComponents extends Pick<
  Libp2pComponents, 'privateKey' | 'registrar' | 'addressManager' | 'connectionManager' | 'peerStore' | 'datastore' | 'events' | 'logger' | 'metrics'
>, Partial<Pick<Libp2pComponents, 'transportManager' | 'connectionGater' | 'contentRouting'>> {}
