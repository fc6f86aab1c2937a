// First, because on Node 20 it fills in a method that libp2p needs.
import { shingleDHT } from '@shingle/dht'
import { bootstrap } from '@libp2p/bootstrap'
import { identifyPush } from '@libp2p/identify'
import { InvalidParametersError } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { platform } from '#platform'
import { checkNames } from '@shingle/dht/hosting'
import { connectionOptions } from './pieces.ts'
import { throughNat } from './through-nat.ts'
import type { ThroughNat } from './through-nat.ts'
import type { ShingleDHTInit } from '@shingle/dht'
import type { Libp2pOptions } from 'libp2p'

export { privateNetwork } from './private-network.ts'

export interface DefaultsInit<Services> {
  /** The peers to join through, each with its peer id. With none, the node founds a network. */
  bootstrap?: string[]
  /** Default on Node: a free TCP port. A relay is added to these. */
  listen?: string[]
  /** The content of a `swarm.key` file. */
  swarmKey?: Uint8Array
  dht?: ShingleDHTInit
  /** Your own, such as `{ pubsub: gossipsub() }`. */
  services?: Services
}

export type Defaults<Services> = Omit<Libp2pOptions, 'services'> & {
  services: ThroughNat['services'] & { identifyPush: ReturnType<typeof identifyPush>, dht: ReturnType<typeof shingleDHT> } & Services
}

const OPTIONS = ['bootstrap', 'listen', 'swarmKey', 'dht', 'services']

function checkBootstrap (list: string[]): void {
  if (!Array.isArray(list)) throw new InvalidParametersError('Option "bootstrap" must be a list of addresses')
  // libp2p would leave such an address out, and say nothing.
  const nameless = list.find(address => multiaddr(address).getComponents().at(-1)?.name !== 'p2p')
  if (nameless !== undefined) throw new InvalidParametersError(`The bootstrap address ${nameless} must end in /p2p/ and the peer's id`)
}

/** The options of one libp2p node that joins a Shingle network, and connects to its peers through NAT. They name no public server. */
export function libp2pDefaults<Services extends object = object> (init: DefaultsInit<Services> = {}): Defaults<Services> {
  const { bootstrap: list = [], listen = platform.listen, swarmKey, dht, services } = init
  checkNames('', init, OPTIONS)
  checkBootstrap(list)
  const nat = throughNat()
  return {
    ...connectionOptions(platform, { swarmKey, moreTransports: nat.transports }),
    addresses: { listen: [...listen, '/p2p-circuit'] },
    // In a browser, libp2p by default dials neither private addresses nor plain WebSockets, and a network of your own may have only those.
    connectionGater: { denyDialMultiaddr: () => false },
    peerDiscovery: list.length === 0 ? [] : [bootstrap({ list: list.map(String), timeout: 0 })],
    services: { ...nat.services, identifyPush: identifyPush(), dht: shingleDHT(dht), ...services as Services }
  }
}
