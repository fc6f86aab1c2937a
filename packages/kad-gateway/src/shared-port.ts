import { connect } from 'node:net'
import { byteStream } from '@libp2p/utils'
import type { MultiaddrConnection, Transport, Upgrader } from '@libp2p/interface'

const WEBSOCKET_START = 'GET '
const FIRST_BYTES_MS = 10_000

export interface SharedPort {
  /** On loopback, where the second identity listens. */
  webSocketPort?: number
}

/** By the registrar, which every service and transport of a node shares. */
const byNode = new WeakMap<object, SharedPort>()

export const sharedPortOf = ({ registrar }: { registrar: object }): SharedPort | undefined => byNode.get(registrar)

async function startsWebSocket (connection: MultiaddrConnection): Promise<boolean> {
  const bytes = byteStream(connection)
  const start = await bytes.read({ bytes: WEBSOCKET_START.length, signal: AbortSignal.timeout(FIRST_BYTES_MS) })
  bytes.unwrap().unshift(start)
  return Buffer.from(start.subarray()).toString() === WEBSOCKET_START
}

async function forward (connection: MultiaddrConnection, port: number): Promise<void> {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true })
  connection.addEventListener('message', ({ data }) => {
    const wasFull = socket.writableNeedDrain
    if (socket.write(data.subarray()) || wasFull || connection.readableEnded) return
    connection.pause()
    socket.once('drain', () => { if (connection.status === 'open') connection.resume() })
  })
  connection.addEventListener('close', () => socket.end())
  try {
    for await (const chunk of socket) if (!connection.send(chunk)) await connection.onDrain()
    await connection.close()
  } catch (error) {
    connection.abort(error as Error)
  }
}

/** Wraps `tcp()`, so that the gateway's second identity is reached on the node's own ports, and a firewall needs no other opened. */
export function sharingPorts<Components> (tcp: (components: Components) => Transport): (components: Components & { registrar: object }) => Transport {
  return components => {
    const shared: SharedPort = {}
    byNode.set(components.registrar, shared)
    const transport = tcp(components)
    const createListener = transport.createListener.bind(transport)
    transport.createListener = ({ upgrader, ...options }) => {
      const upgradeInbound = async (connection: MultiaddrConnection, init: Parameters<Upgrader['upgradeInbound']>[1]): Promise<void> => {
        const { webSocketPort } = shared
        if (webSocketPort !== undefined && await startsWebSocket(connection)) void forward(connection, webSocketPort)
        else await upgrader.upgradeInbound(connection, init)
      }
      return createListener({ ...options, upgrader: Object.create(upgrader, { upgradeInbound: { value: upgradeInbound } }) })
    }
    return transport
  }
}
