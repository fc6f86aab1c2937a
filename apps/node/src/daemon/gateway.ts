import { lookup } from 'node:dns/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { UsageError, messageOf, reasonOf } from '../errors.ts'
import type { Settings } from '../settings/table.ts'
import type { ping } from '@libp2p/ping'
import type { kadGateway, sharingPorts } from '@shingle/kad-gateway'

interface Gateway {
  services: { kad: ReturnType<typeof kadGateway>, ping: ReturnType<typeof ping> }
  /** The most that its clients may need. */
  connections: number
  sharingPorts: typeof sharingPorts
}

/** Undefined unless the settings ask for one. Naming a protocol does, unless `kad` is switched off. */
export async function createGateway ({ kad, kadProtocol = [], kadLimits }: Settings): Promise<Gateway | undefined> {
  if (!(kad ?? kadProtocol.length > 0)) {
    if (kad === undefined && kadLimits !== undefined) throw new UsageError('--kad-limits has no effect without --kad.')
    return undefined
  }
  const [{ kadGateway, sharingPorts }, { DEFAULT_LIMITS }, { ping }] = await Promise.all([
    import('@shingle/kad-gateway'), import('@shingle/kad-gateway/config'), import('@libp2p/ping')
  ])
  try {
    const gateway = kadGateway({ protocols: kadProtocol.length > 0 ? kadProtocol : undefined, limits: kadLimits })
    // js-libp2p's kad-dht takes nobody into its table who does not answer a ping.
    return { services: { kad: gateway, ping: ping() }, connections: Number(kadLimits?.clients ?? DEFAULT_LIMITS.clients), sharingPorts }
  } catch (error) {
    throw new UsageError(`The "kadLimits" setting is wrong: ${messageOf(error)}`)
  }
}

/** Kubo takes no server into its table that has only DNS names, so a gateway also announces the addresses behind them. */
export async function withIpAddresses (announce: string[], warn: (message: string) => void): Promise<string[]> {
  const found = await Promise.all(announce.map(async address => {
    const [{ name, value = '' }, ...rest] = multiaddr(address).getComponents()
    if (!/^dns[46]?$/.test(name) || rest.map(part => part.name).join() !== 'tcp') return []
    try {
      return (await lookup(value, { all: true, family: Number(name.slice(3)) })).map(({ family, address }) => `/ip${family}/${address}${multiaddr(rest)}`)
    } catch (error) {
      warn(`Cannot look up ${value}: ${reasonOf(error)}. Kubo will not use this gateway unless --announce has an IP address too.`)
      return []
    }
  }))
  return [...new Set([...announce, ...found.flat()])]
}
