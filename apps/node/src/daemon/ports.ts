import { once } from 'node:events'
import { createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { UsageError, codeOf, reasonOf } from '../errors.ts'
import type { HostPort } from '../input/host-port.ts'
import { DEFAULT_PEER_PORT } from '../settings/table.ts'
import type { Log } from './log.ts'

/** Binds and lets go. libp2p would report the same failure as a page of stack traces. */
async function bindError (address: HostPort): Promise<unknown> {
  const server = createServer(socket => socket.destroy())
  try {
    await once(server.listen({ ...address, ipv6Only: true }), 'listening')
    await once(server.close(), 'close')
    return undefined
  } catch (error) {
    return error
  }
}

/** A second node on one machine needs no flags, so a default port that is taken gives way to a free one. */
export async function orFreePort (preferred: HostPort, flag: string, log: Log): Promise<HostPort> {
  if (codeOf(await bindError(preferred)) !== 'EADDRINUSE') return preferred
  log.warn(`Port ${preferred.port} is in use, so a free one is taken instead. Choose one with ${flag}.`)
  return { ...preferred, port: 0 }
}

export async function listenAddresses (given: string[] | undefined, log: Log): Promise<string[]> {
  if (given === undefined) {
    const { host, port } = await orFreePort({ host: '0.0.0.0', port: DEFAULT_PEER_PORT }, '--listen', log)
    const hasIp6 = await bindError({ host: '::', port }) === undefined
    return [`/ip4/${host}/tcp/${port}`, ...(hasIp6 ? [`/ip6/::/tcp/${port}`] : [])]
  }
  for (const address of given.filter(address => address !== '/p2p-circuit')) {
    const [host, port, ...rest] = multiaddr(address).getComponents()
    if (rest.some(({ name }) => name === 'wss' || name === 'tls')) {
      throw new UsageError(`Cannot listen on ${address}: the daemon has no TLS. Listen on /ws behind a proxy that has, and give the proxy's address in --announce.`)
    }
    if (!/^ip[46]$/.test(host.name) || rest.some(({ name }) => name !== 'ws')) {
      throw new UsageError(`Cannot listen on ${address}. Give --listen an IP address and a port, such as /ip4/0.0.0.0/tcp/${DEFAULT_PEER_PORT}. For a host name use --announce, and for a relay --relay.`)
    }
    const error = await bindError({ host: host.value ?? '', port: Number(port.value) })
    if (error !== undefined) throw new Error(`Cannot listen on ${address}: ${reasonOf(error)}. Choose another address with --listen; port 0 picks a free one.`)
  }
  return given
}
