import { NoPeersError, SettingsMismatchError } from '@shingle/overlay'
import type { ShingleDHT } from './interface.ts'
import type { AbortOptions, ContentRouting, PeerInfo, PeerRouting, Provider, RoutingOptions } from '@libp2p/interface'

/** libp2p's random walk calls `getClosestPeers` in a loop with no pause. A burst is free, and then calls are spaced. */
const WALK_SPACING_MS = 100
const WALK_BURST = 100
const ALONE_MS = 1000

/** libp2p merges every router's results, and one that throws would cut short those of the others. */
async function * unlessAlone<T> (results: AsyncIterable<T>): AsyncGenerator<T> {
  try {
    yield * results
  } catch (error) {
    if (!(error instanceof NoPeersError || error instanceof SettingsMismatchError)) throw error
  }
}

/**
 * libp2p reads one result ahead of its caller, which would start a wide lookup for a caller who has all that it wants.
 * It also drops repeats. So it is given a repeat to read ahead, and asks for more only when its caller does.
 */
async function * onDemand (providers: AsyncIterable<Provider>): AsyncGenerator<Provider> {
  for await (const provider of providers) {
    yield provider
    yield { ...provider, multiaddrs: [] }
  }
}

export function contentRouting (dht: ShingleDHT): ContentRouting {
  return {
    provide: (cid, options) => dht.provide(cid, options),
    cancelReprovide: (cid, options) => dht.cancelReprovide(cid, options),
    findProviders: (cid, options) => onDemand(unlessAlone(dht.findProviders(cid, options))),
    put: (key, value, options) => dht.put(key, value, options),
    get: (key, options) => dht.get(key, options)
  }
}

export function peerRouting (dht: ShingleDHT, pause: (delayMs: number, options: AbortOptions) => Promise<void>): PeerRouting {
  let spentUntil = 0
  return {
    findPeer: (peerId, options) => dht.findPeer(peerId, options),
    async * getClosestPeers (key: Uint8Array, options: RoutingOptions = {}): AsyncGenerator<PeerInfo> {
      const now = performance.now()
      spentUntil = Math.max(spentUntil, now - WALK_BURST * WALK_SPACING_MS) + WALK_SPACING_MS
      await pause(spentUntil - now, options)
      let found = false
      for await (const peer of unlessAlone(dht.getClosestPeers(key, options))) {
        found = true
        yield peer
      }
      if (!found && options.useNetwork !== false) await pause(ALONE_MS, options)
    }
  }
}
