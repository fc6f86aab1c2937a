import { NoPeersError, SettingsMismatchError } from '@shingle/overlay'
import type { ProvideOptions, ShingleDHT } from './interface.ts'
import type { AbortOptions, ContentRouting, PeerInfo, PeerRouting, Provider, RoutingOptions } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** libp2p's random walk calls `getClosestPeers` in a loop with no pause. A burst is free, and then calls are spaced. */
const WALK_SPACING_MS = 100
const WALK_BURST = 100
const ALONE_MS = 1000
const AFTER_ERROR_MS = 10

/** Names the router that is cut off, and has passed the search on to the node's other routers. */
const passedOnBy = Symbol('passedOnBy')

type SearchOptions = RoutingOptions & { [passedOnBy]?: ShingleDHT }

const isCutOff = (error: unknown): boolean => error instanceof NoPeersError || error instanceof SettingsMismatchError

async function findsAny (providers: AsyncIterable<Provider> | undefined): Promise<boolean> {
  try {
    for await (const provider of providers ?? []) if (provider != null) return true
  } catch {}
  return false
}

/** A search as libp2p needs it. */
async function * forLibp2p (providers: AsyncIterable<Provider>, mayKeepQuiet: () => Promise<boolean>): AsyncGenerator<Provider> {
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
    if (!isCutOff(error) || !(hasFound || await mayKeepQuiet())) throw error
  }
}

/** libp2p gives every router the options of all. Of those that are not ours, only a slip for `ttlMs` is worth an error. */
function forProvide (options: RoutingOptions): ProvideOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => /^(ttl.*|signal|verify|useCache|useNetwork|onProgress)$/i.test(name)))
}

export function contentRouting (dht: ShingleDHT, allRouters: () => ContentRouting | undefined): ContentRouting {
  async function * findProviders (cid: CID, options: SearchOptions = {}): AsyncGenerator<Provider> {
    if (options[passedOnBy] === dht) return
    const passedOn: SearchOptions = { ...options, [passedOnBy]: dht }
    // A search is passed on only once, so that two routers which are both cut off do not ask each other for ever.
    const mayKeepQuiet = async (): Promise<boolean> => options[passedOnBy] !== undefined || await findsAny(allRouters()?.findProviders(cid, passedOn))
    yield * forLibp2p(dht.findProviders(cid, options), mayKeepQuiet)
  }

  return {
    provide: (cid, options = {}) => dht.provide(cid, forProvide(options)),
    cancelReprovide: (cid, options) => dht.cancelReprovide(cid, options),
    findProviders,
    put: (key, value, options) => dht.put(key, value, options),
    get: (key, options) => dht.get(key, options)
  }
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
