// The one exchange of STUN (RFC 8489) that hole punching needs: a peer asks from which address and port its packet came.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { multiaddr } from '@multiformats/multiaddr'
import type { RemoteInfo, Socket } from 'node:dgram'

const HEADER_BYTES = 20
const [BINDING_REQUEST, BINDING_SUCCESS, XOR_MAPPED_ADDRESS] = [0x0001, 0x0101, 0x0020]
const MAGIC_COOKIE = 0x2112a442

/** Undefined for anything but a binding request. */
export function replyTo (request: Buffer, { address, port, family }: Omit<RemoteInfo, 'size'>): Buffer | undefined {
  if (request.length < HEADER_BYTES || request.readUInt16BE(0) !== BINDING_REQUEST || request.readUInt32BE(4) !== MAGIC_COOKIE) return undefined
  const isIp4 = family === 'IPv4'
  const ip = multiaddr(`/${isIp4 ? 'ip4' : 'ip6'}/${address.split('%')[0]}`).bytes.subarray(1)
  const reply = Buffer.alloc(HEADER_BYTES + 8 + ip.length)
  request.copy(reply, 0, 0, HEADER_BYTES)
  const words = [[0, BINDING_SUCCESS], [2, 8 + ip.length], [20, XOR_MAPPED_ADDRESS], [22, 4 + ip.length], [24, isIp4 ? 1 : 2], [26, port ^ (MAGIC_COOKIE >>> 16)]]
  for (const [at, word] of words) reply.writeUInt16BE(word, at)
  // The address is hidden from routers that would rewrite it.
  reply.set(ip.map((byte, i) => byte ^ request[4 + i]), 28)
  return reply
}

export async function serveStun (host: string, port: number): Promise<Socket> {
  const socket = createSocket({ type: host.includes(':') ? 'udp6' : 'udp4', ipv6Only: host.includes(':') })
  socket.on('message', (request, sender) => {
    const reply = replyTo(request, sender)
    if (reply !== undefined && sender.port > 0) socket.send(reply, sender.port, sender.address, () => {})
  })
  try {
    await once(socket.bind(port, host), 'listening')
  } catch (error) {
    socket.close()
    throw error
  }
  return socket.on('error', () => {})
}
