import type { Libp2pComponents } from './host-libp2p.ts'

export interface ShingleDHTComponents extends Pick<
  Libp2pComponents, 'privateKey' | 'registrar' | 'addressManager' | 'connectionManager' | 'peerStore' | 'datastore' | 'events' | 'logger' | 'metrics'
>, Partial<Pick<Libp2pComponents, 'transportManager' | 'connectionGater'>> {}

/** All parts of a libp2p node, its services among them, by name. */
export function partsOf<T> (components: object): Array<[string, Partial<T> | undefined]> {
  return Object.entries((components as { components?: Record<string, Partial<T> | undefined> }).components ?? {})
}
