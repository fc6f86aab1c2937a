import { contentRoutingSymbol } from '@libp2p/interface'
import { NoPeersError, SettingsMismatchError } from '@shingle/overlay'
import { partsOf } from './components.ts'
import type { ShingleDHT } from './interface.ts'
import type { AbortOptions, ContentRouting, PeerInfo, PeerRouting, Provider, RoutingOptions } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** libp2p's random walk calls `getClosestPeers` in a loop with no pause. A burst is free, and then calls are spaced. */
const WALK_SPACING_MS = 100
const WALK_BURST = 100
const ALONE_MS = 1000
const AFTER_ERROR_MS = 10

/** Marks a search that one router has passed to another, so that two which are both cut off do not ask each other for ever. */
const passedOn = Symbol('passedOn')

type SearchOptions = RoutingOptions & { [passedOn]?: true }

const isCutOff = (error: unknown): boolean => error instanceof NoPeersError || error instanceof SettingsMismatchError

/** Services, and what the node was given in `contentRouters`. */
function routersIn (components: object): Array<Partial<ContentRouting>> {
  return partsOf<ContentRouting & { [contentRoutingSymbol]: ContentRouting }>(components)
    .flatMap(([name, part]) => (name.startsWith('content-router-') ? part : part?.[contentRoutingSymbol]) ?? [])
}

async function findsAny (router: Partial<ContentRouting>, cid: CID, options: SearchOptions): Promise<void> {
  for await (const provider of router.findProviders?.(cid, options) ?? []) if (provider != null) return
  throw new Error('no provider')
}

/** A search as libp2p needs it. */
async function * forLibp2p (providers: AsyncIterable<Provider>, othersFind: () => Promise<boolean>): AsyncGenerator<Provider> {
  let hasFound = false
  try {
    for await (const provider of providers) {
      hasFound = true
      yield provider
      // libp2p reads one result ahead of its caller, which would start a wide lookup for a caller who has all that it wants.
      // It also drops repeats. So it is given a repeat to read ahead, and asks for more only when its caller does.
      yield { ...provider, multiaddrs: [] }
    }
  } catch (error) {
    // An empty result would say that nobody provides the key, so a node that is cut off throws. But libp2p merges every
    // router's results, and an error cuts short those of the others. So we first see whether any of them has something.
    if (!isCutOff(error) || !(hasFound || await othersFind())) throw error
  }
}

export function contentRouting (dht: ShingleDHT, components: object): ContentRouting {
  const othersFind = async (cid: CID, options: SearchOptions): Promise<boolean> => {
    const others = options[passedOn] === true ? [] : routersIn(components).filter(router => router !== ours)
    return await Promise.any(others.map(router => findsAny(router, cid, { ...options, [passedOn]: true }))).then(() => true, () => false)
  }
  const ours: ContentRouting = {
    provide: (cid, options) => dht.provide(cid, options),
    cancelReprovide: (cid, options) => dht.cancelReprovide(cid, options),
    findProviders: (cid, options = {}) => forLibp2p(dht.findProviders(cid, options), () => othersFind(cid, options)),
    put: (key, value, options) => dht.put(key, value, options),
    get: (key, options) => dht.get(key, options)
  }
  return ours
}

export function peerRouting (dht: ShingleDHT, pause: (delayMs: number, options: AbortOptions) => Promise<void>): PeerRouting {
  let spentUntil = 0

  async function * paced (key: Uint8Array, options: RoutingOptions): AsyncGenerator<PeerInfo> {
    const now = performance.now()
    spentUntil = Math.max(spentUntil, now - WALK_BURST * WALK_SPACING_MS) + WALK_SPACING_MS
    await pause(spentUntil - now, options)
    let found = false
    try {
      for await (const peer of dht.getClosestPeers(key, options)) {
        found = true
        yield peer
      }
    } catch (error) {
      // It would end the walk, and with it the search for a relay.
      if (!isCutOff(error)) throw error
    }
    if (!found && options.useNetwork !== false) await pause(ALONE_MS, options)
  }

  return {
    findPeer: (peerId, options) => dht.findPeer(peerId, options),
    async * getClosestPeers (key: Uint8Array, options: RoutingOptions = {}): AsyncGenerator<PeerInfo> {
      try {
        yield * paced(key, options)
      } catch (error) {
        // After an error the walk asks again at once, which with no timer between starves the event loop. Our own clock may have stopped.
        await new Promise(resolve => setTimeout(resolve, AFTER_ERROR_MS))
        throw error
      }
    }
  }
}
