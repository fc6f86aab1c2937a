import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { hosting, withoutPeerId } from '@shingle/dht/hosting'
import { reportOf, whyNoDial } from '../errors.ts'
import type { Host, HostDial } from '@shingle/dht/hosting'
import type { ShingleNode } from '../node.ts'
import type { Log } from './log.ts'

const DIAL_MS = 10_000
const FIRST_CONTACT_MS = 3000
/** By when a peer has said which protocols it speaks. */
const IDENTIFY_MS = 1000

export interface BootstrapInit {
  node: ShingleNode
  protocol: string
  addresses: string[]
  log: Log
  signal: AbortSignal
}

export interface Bootstrap {
  /** Resolves once one peer is connected or each has failed once, and in any case soon. */
  contacted: Promise<void>
  /** Whether the list holds any peer but this node. */
  namesOthers(): boolean
}

/** Gives the list to the router, which dials from it until each has answered, and again whenever it is alone. */
export function bootstrap ({ node, protocol, addresses, log, signal }: BootstrapInit): Bootstrap {
  const others = new Set(addresses)
  const { promise: connected, resolve: onConnected } = Promise.withResolvers<void>()
  const reported = new Map<string, string>()

  const report = (address: string, problem: string, warning: string): { problem: string } => {
    if (reported.get(address) !== warning && !signal.aborted) log.warn(`${warning} It is tried again.`)
    reported.set(address, warning)
    return { problem: `the bootstrap peer ${address} ${problem}` }
  }

  const dial = async (address: string): ReturnType<HostDial> => {
    try {
      const { remotePeer, remoteAddr } = await node.dial(multiaddr(address), { signal: AbortSignal.timeout(DIAL_MS) })
      onConnected()
      await sleep(IDENTIFY_MS, undefined, { signal })
      const { protocols } = await node.peerStore.get(remotePeer)
      if (protocols.length > 0 && !protocols.includes(protocol)) {
        const problem = `does not serve the network ${protocol}`
        return report(address, problem, `The bootstrap peer ${address} ${problem}. Check --network on both, and that it is no client.`)
      }
      if (reported.delete(address)) log.info(`Reached the bootstrap peer ${address}.`)
      return { id: remotePeer.toString(), addresses: [withoutPeerId(remoteAddr).bytes] }
    } catch (error) {
      if (!isSelf(node, address, error)) return report(address, `cannot be reached: ${whyNoDial(error)}`, `Cannot reach the bootstrap peer ${address}: ${whyNoDial(error)}.`)
      others.delete(address)
      return { id: node.peerId.toString(), addresses: [] }
    }
  }

  const { overlay } = (node.services.dht as Host)[hosting].session()
  const tried = Promise.all([...others].map(async address => await overlay.joinThrough(address, async () => await dial(address))))
  const contacted = Promise.race([connected, tried, sleep(FIRST_CONTACT_MS, undefined, { ref: false })]).then(() => {})
  return { contacted, namesOthers: () => others.size > 0 }
}

/** With no peer id in the address, libp2p finds out only in the handshake, and then calls the id invalid. */
function isSelf (node: ShingleNode, address: string, error: unknown): boolean {
  return address.endsWith(`/p2p/${node.peerId.toString()}`) || reportOf(error).name === 'InvalidPeerIdError'
}
