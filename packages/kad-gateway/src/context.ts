import type { Config } from './config.ts'
import type { Counts } from './counts.ts'
import type { KadGatewayComponents } from './interface.ts'
import type { Logger } from '@libp2p/interface'
import type { ShingleDHT } from '@shingle/dht'
import type { Call, Clock, FoundPeer, Lifetime, Overlay } from '@shingle/overlay'

/** The router's calls on behalf of others. */
export type Vouching = Pick<Overlay, 'setHasGuests' | 'vouchForProvider' | 'vouchForPeer' | 'putOnce'>

/** What the parts of a gateway share, from one start to the next stop. */
export interface Context {
  components: KadGatewayComponents
  config: Config
  counts: Counts
  clock: Clock
  lifetime: Lifetime
  log: Logger
  dht: ShingleDHT
  /** The largest value that the router takes. */
  valueBytes: number
  overlay: Vouching
  /** Runs a call of the overlay's, which ends if the signal aborts or the router stops. */
  run<T>(work: (call: Call) => Promise<T>, signal?: AbortSignal): Promise<T>
}

/** A peer as messages and vouched records name it. */
export type Addressed = Pick<FoundPeer, 'id' | 'addresses'>
