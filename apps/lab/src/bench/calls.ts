import { fromText, sha256 } from '@shingle/overlay'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import type { TimedCall } from './statistics.ts'
import type { Libp2p, PeerId } from '@libp2p/interface'
import type { ShingleDHT } from '@shingle/dht'

const RAW = 0x55
const SHA_256 = 0x12

export const cidOf = (name: string): CID => CID.createV1(RAW, createDigest(SHA_256, sha256(fromText(name))))

export function * cidsOf (name: string, count: number): Generator<CID> {
  for (let i = 0; i < count; i++) yield cidOf(`${name} ${i}`)
}

/** Succeeds if the first provider is a right one, and comes with an address. */
export const firstProvider = (asker: Libp2p, cid: CID, ...providers: PeerId[]): TimedCall => async (options, stopClock) => {
  // eslint-disable-next-line no-unreachable-loop
  for await (const { id, multiaddrs } of asker.contentRouting.findProviders(cid, options)) {
    stopClock()
    return providers.some(provider => id.equals(provider)) && multiaddrs.length > 0
  }
  return false
}

export const noProvider = (asker: Libp2p, cid: CID): TimedCall => async options => {
  const providers: PeerId[] = []
  for await (const { id } of asker.contentRouting.findProviders(cid, options)) providers.push(id)
  return providers.length === 0
}

export const provide = (provider: Libp2p, cid: CID): TimedCall => async options => {
  await provider.contentRouting.provide(cid, options)
  return true
}

/** The hops of the path that brings the first provider. */
export async function hopsTo (asker: ShingleDHT, cid: CID): Promise<number> {
  let hops = NaN
  const providers = asker.findProviders(cid, { useCache: false, onProgress: event => { if (event.type === 'shingle:answer') hops = event.detail.hops } })[Symbol.asyncIterator]()
  await providers.next()
  await providers.return?.()
  return hops
}
