import { identify } from '@libp2p/identify'
import { webRTC } from '@libp2p/webrtc'
import { HolePuncher } from './hole-puncher.ts'
import type { PuncherComponents } from './hole-puncher.ts'
import type { Transports } from './pieces.ts'

export interface ThroughNat {
  transports: Transports
  services: { identify: ReturnType<typeof identify>, holePuncher(components: PuncherComponents): unknown }
}

/** For one node. A swarm key does not apply to WebRTC itself, but a connection can be set up only over one that it does apply to. */
export function throughNat (): ThroughNat {
  let puncher: HolePuncher | undefined
  return {
    transports: [webRTC({ rtcConfiguration: () => ({ iceServers: puncher?.iceServers ?? [] }) })],
    services: { identify: identify({ runOnConnectionOpen: false }), holePuncher: components => (puncher = new HolePuncher(components)) }
  }
}
