import { multiaddr } from '@multiformats/multiaddr'
import { UsageError, quote } from '../errors.ts'
import { parseCid } from '../input/cid.ts'
import type { Pin } from '@shingle/blockstore/hosting'
import type { CID } from 'multiformats/cid'

/** The first two are the Pinning Service API's. */
const MAX_NAME_CHARS = 255
const MAX_ORIGINS = 20
/** With the name and a trouble, these fit in the 8 KiB of an entry on the list. */
const MAX_ORIGIN_BYTES = 2560
const MAX_META_BYTES = 2048

const isText = (value: unknown): value is string => typeof value === 'string'

export function parseOrigin (text: string): string {
  try {
    if (text.startsWith('/')) return multiaddr(text).toString()
  } catch {}
  throw new UsageError(`${quote(text)} is not a multiaddr. "ipfs id" prints a node's, which look like /ip4/192.0.2.7/tcp/4001/p2p/12D3KooW...`)
}

export function parseMeta (meta: unknown): Record<string, string> {
  if (typeof meta !== 'object' || meta === null || Array.isArray(meta) || !Object.values(meta).every(isText)) throw new UsageError('"meta" is an object of texts.')
  if (Buffer.byteLength(JSON.stringify(meta)) > MAX_META_BYTES) throw new UsageError(`"meta" is over ${MAX_META_BYTES} bytes.`)
  return meta as Record<string, string>
}

/** The shortest that fit. Kubo sends all its addresses, the longest of which are for transports that we lack. */
function fittingOrigins (texts: string[]): string[] {
  const shortestFirst = [...new Set(texts.map(parseOrigin))].sort((a, b) => a.length - b.length)
  const fitting: string[] = []
  let bytes = 0
  for (const origin of shortestFirst.slice(0, MAX_ORIGINS)) {
    bytes += Buffer.byteLength(JSON.stringify(origin))
    if (bytes > MAX_ORIGIN_BYTES) break
    fitting.push(origin)
  }
  return fitting
}

/** A pin as the Pinning Service API words it. */
export function parsePinRequest (body: unknown): { cid: CID, name: string, pin: Pin } {
  const { cid, name, origins, meta } = (body ?? {}) as Record<string, unknown>
  if (!isText(cid)) throw new UsageError('A pin needs a "cid".')
  if (name != null && (!isText(name) || [...name].length > MAX_NAME_CHARS)) throw new UsageError(`"name" is a text of up to ${MAX_NAME_CHARS} characters.`)
  if (origins != null && (!Array.isArray(origins) || !origins.every(isText))) throw new UsageError('"origins" is a list of multiaddrs.')
  const fitting = origins == null ? undefined : fittingOrigins(origins)
  return { cid: parseCid(cid), name: name ?? '', pin: { origins: fitting, meta: meta == null ? undefined : parseMeta(meta) } }
}
