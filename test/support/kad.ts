import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { pbStream } from '@libp2p/utils'
import { kadGateway } from '@shingle/kad-gateway'
import { KadMessage } from '@shingle/kad-gateway/wire'
import { createLibp2p } from 'libp2p'
import { UNTHROTTLED, libp2pOptions, versioned } from './nodes.ts'
import type { Nodes } from './nodes.ts'

export const KAD = '/ipfs/kad/1.0.0'
export const [PUT_VALUE, GET_VALUE, ADD_PROVIDER, GET_PROVIDERS, FIND_NODE, PING] = [0, 1, 2, 3, 4, 5]

export const gatewayOf = node => node.services.kad.status()

/** A Shingle server that knows the namespace `v`, and with `gateway` is a kad gateway of those options. */
export async function startServer (nodes: Nodes, { contact, gateway, init, ...options }: any = {}) {
  const services = { ...gateway && { ping: ping(), kad: kadGateway(gateway) }, ...options.services }
  const node = await nodes.start({ clientMode: false, ...versioned, ...init }, { ...UNTHROTTLED, ...options, services })
  if (contact !== undefined) await node.dial(contact.getMultiaddrs())
  return node
}

/** A node with no Shingle in it. */
export async function startStranger (nodes: Nodes, contact, { services, ...options }: any = {}) {
  const { services: { identify }, ...usual } = libp2pOptions({}, { ...UNTHROTTLED, ...options })
  const node: any = await createLibp2p({ ...usual, services: { identify, ...services } })
  nodes.all.push(node)
  if (contact !== undefined) await node.dial(contact.getMultiaddrs())
  return node
}

export function startKadNode (nodes: Nodes, contact, init = {}, options = {}) {
  const kad = kadDHT({ clientMode: true, peerInfoMapper: passthroughMapper, initialQuerySelfInterval: 0, ...versioned, ...init })
  return startStranger(nodes, contact, { ...options, services: { ping: ping(), kad } })
}

/** One Kademlia stream, for messages of a test's own making. */
export async function openKad (node, gateway, protocol = KAD) {
  const stream = await node.dialProtocol(gateway.getMultiaddrs(), protocol, { maxOutboundStreams: 1000 })
  const messages = pbStream(stream).pb(KadMessage)
  const send = message => messages.write(message)
  return {
    stream,
    send,
    ask: async message => send(message).then(() => messages.read()),
    provide: (key, id = node.peerId) =>
      send({ type: ADD_PROVIDER, key, providerPeers: [{ id: id.toMultihash().bytes, addresses: node.getMultiaddrs().map(({ bytes }) => bytes) }] })
  }
}
