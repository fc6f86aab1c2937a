import { checkNames, checkObject, checkOption, checkProtocol, checkWhole } from '@shingle/overlay'
import type { KadGatewayInit, KadGatewayLimits } from './interface.ts'

export const PUBLIC_PROTOCOL = '/ipfs/kad/1.0.0'
const DEFAULT_PROTOCOLS = [PUBLIC_PROTOCOL, '/ipfs/lan/kad/1.0.0']

export const DEFAULT_LIMITS: Readonly<KadGatewayLimits> = {
  clients: 300,
  streams: 256,
  lookups: 32,
  queuedKeys: 2 ** 16,
  allQueuedKeys: 2 ** 19,
  dailyBytes: 256 * 1024 ** 2
}

export interface Config {
  protocols: string[]
  router: string | undefined
  limits: KadGatewayLimits
  metricsPrefix: string
}

/** Checks every option, and names the first that is wrong. */
export function resolveConfig (init: KadGatewayInit): Config {
  checkObject('init', init)
  checkNames('', init, ['protocols', 'router', 'limits', 'metricsPrefix'])
  const { protocols = DEFAULT_PROTOCOLS, router, limits: given = {}, metricsPrefix = 'shingle_kad' } = init
  checkOption('protocols', protocols, Array.isArray(protocols) && protocols.length > 0, 'a list of at least one protocol id')
  for (const [i, protocol] of protocols.entries()) checkProtocol(`protocols[${i}]`, protocol ?? null, '/my-app/kad/1.0.0')
  checkOption('router', router, typeof router === 'string', 'the name of a service')
  checkOption('metricsPrefix', metricsPrefix, typeof metricsPrefix === 'string' && /^[a-zA-Z_]\w*$/.test(metricsPrefix), 'a name of letters, digits and underscores')
  checkObject('limits', given)
  checkNames('limits.', given, Object.keys(DEFAULT_LIMITS))
  const limits = { ...DEFAULT_LIMITS }
  for (const name of Object.keys(limits) as Array<keyof KadGatewayLimits>) {
    checkWhole(`limits.${name}`, given[name], 1, Infinity)
    limits[name] = given[name] ?? limits[name]
  }
  return { protocols: [...new Set(protocols)], router, limits, metricsPrefix }
}
