import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { shingleDHT } from '@shingle/dht'
import { expect } from 'chai'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'

export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

export const bytes = (text: string) => new TextEncoder().encode(text)
export const text = (value: Uint8Array) => new TextDecoder().decode(value)
export const cidOf = (name: string) => CID.createV1(0x55, create(0x12, createHash('sha256').update(name).digest()))
export const idOf = node => node.peerId.toString()
export const statusOf = node => node.services.dht.status()
export const failureOf = promise => promise.then(() => expect.fail('it should have been rejected'), error => error)

/** The ids of a CID's providers, in the order found. */
export async function providersOf (node, cid, options = {}): Promise<string[]> {
  return await Array.fromAsync(node.services.dht.findProviders(cid, options), ({ id }) => id.toString())
}

/** Polls until the check neither throws nor returns false. */
export async function eventually (check: () => unknown, timeoutMs = 60_000) {
  const deadline = performance.now() + timeoutMs
  for (let pauseMs = 10; ; pauseMs = Math.min(250, 2 * pauseMs)) {
    try {
      if (await check() !== false) return
      throw new Error(`Never came true: ${check}`)
    } catch (error) {
      if (performance.now() > deadline) throw error
    }
    await sleep(pauseMs)
  }
}

/** Waits until every one of these nodes serves, and has all the others as neighbours. */
export async function meshed (nodes) {
  await eventually(() => expect(nodes.map(statusOf).map(({ mode, neighbours, fetching }) => ({ mode, neighbours, fetching })))
    .to.deep.equal(nodes.map(() => ({ mode: 'server', neighbours: nodes.length - 1, fetching: false }))))
}

/** Values in the namespace `v` are numbers, and the highest wins. */
export const versioned = {
  validators: { v: (_key, value) => { if (!/^\d+$/.test(text(value))) throw new Error('not a number') } },
  selectors: { v: (_key, values) => values.map(text).map(Number).reduce((best, value, i, all) => value > all[best] ? i : best, 0) }
}

/** What a user would write: libp2p's default connection settings, and nothing tuned. */
export function libp2pOptions (init = {}, { services, ...options }: any = {}) {
  return {
    addresses: { listen: [LOOPBACK] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options,
    services: { identify: identify(), dht: shingleDHT(init), ...services }
  }
}

/** For nodes whose test is not about libp2p's limits on the rate and duration of handshakes. */
export const UNTHROTTLED = {
  connectionManager: { inboundConnectionThreshold: 1000, maxIncomingPendingConnections: 1000, dialTimeout: 60_000, addressDialTimeout: 60_000, inboundUpgradeTimeout: 60_000 }
}

/** Nodes that a test connects by hand. */
export class Nodes {
  readonly all: any[] = []

  async start (init = {}, options = {}): Promise<any> {
    const node = await createLibp2p(libp2pOptions(init, options))
    this.all.push(node)
    return node
  }

  async stop () {
    await Promise.all(this.all.splice(0).map(node => node.stop()))
  }
}

/** A libp2p service that can hold back all that its node writes, while the sockets stay open. */
export function gag ({ upgrader }) {
  const sockets: any[] = []
  let silent = false
  for (const name of ['upgradeInbound', 'upgradeOutbound']) {
    const upgrade = upgrader[name].bind(upgrader)
    upgrader[name] = (connection, options) => {
      sockets.push(connection.socket)
      if (silent) connection.socket.cork()
      return upgrade(connection, options)
    }
  }
  return {
    silence () {
      if (!silent) for (const socket of sockets) socket.cork()
      silent = true
    },
    release () {
      silent = false
      for (const socket of sockets) socket.uncork()
    }
  }
}

/** Collects the frames that a node sends from now on, until `stop`. */
export function tap (node) {
  const { transport } = node.services.dht.session
  const sent: Array<{ to: string, frame: any }> = []
  const { send } = Object.getPrototypeOf(transport)
  transport.send = (to, frame) => {
    sent.push({ to, frame })
    send.call(transport, to, frame)
  }
  return {
    sent,
    queries: (operation: string) => sent.map(({ frame }) => frame.body?.query).filter(query => query?.operation === operation),
    stop: () => { delete transport.send }
  }
}
