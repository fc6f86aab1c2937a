import { UsageError, messageOf } from '../errors.ts'
import type { Settings } from '../settings/table.ts'
import type { ping } from '@libp2p/ping'
import type { kadGateway } from '@shingle/kad-gateway'

interface Gateway {
  services: { kad: ReturnType<typeof kadGateway>, ping: ReturnType<typeof ping> }
  /** The most that its clients may need. */
  connections: number
}

/** Undefined unless the settings ask for one. Naming a protocol does, unless `kad` is switched off. */
export async function createGateway ({ kad, kadProtocol = [], kadLimits }: Settings): Promise<Gateway | undefined> {
  if (!(kad ?? kadProtocol.length > 0)) {
    if (kad === undefined && kadLimits !== undefined) throw new UsageError('--kad-limits has no effect without --kad.')
    return undefined
  }
  const [{ kadGateway }, { DEFAULT_LIMITS }, { ping }] = await Promise.all([
    import('@shingle/kad-gateway'), import('@shingle/kad-gateway/config'), import('@libp2p/ping')
  ])
  try {
    const gateway = kadGateway({ protocols: kadProtocol.length > 0 ? kadProtocol : undefined, limits: kadLimits })
    // js-libp2p's kad-dht takes nobody into its table who does not answer a ping.
    return { services: { kad: gateway, ping: ping() }, connections: Number(kadLimits?.clients ?? DEFAULT_LIMITS.clients) }
  } catch (error) {
    throw new UsageError(`The "kadLimits" setting is wrong: ${messageOf(error)}`)
  }
}
