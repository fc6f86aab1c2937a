// First, because on Node 20 it fills in a method that libp2p needs.
import '@shingle/dht'
import { checkLibp2p } from '@shingle/dht/host-libp2p'
import { resolveConfig } from './config.ts'
import { KadGatewayService } from './service.ts'
import type { KadGateway, KadGatewayComponents, KadGatewayInit } from './interface.ts'

export type * from './interface.ts'
export { sharingPorts } from './shared-port.ts'

/** Lets Kademlia clients use the network of the `shingleDHT()` beside it. Throws at once, naming the option, if one is wrong. */
export function kadGateway (init: KadGatewayInit = {}): (components: KadGatewayComponents) => KadGateway {
  const config = resolveConfig(init)
  return components => {
    checkLibp2p(components)
    return new KadGatewayService(components, config)
  }
}
