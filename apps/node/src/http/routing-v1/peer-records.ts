import type { PeerInfo } from '@libp2p/interface'
import { accepts } from 'hono/accepts'
import type { RequestContext } from '../context.ts'
import { toFoundPeer } from '../convert.ts'
import { isNotFound } from '../errors.ts'
import { NDJSON, streamJson } from '../events.ts'
import { FOUND_SECONDS, LIVENESS_SECONDS, RECORD_SECONDS, setCaching, setEmptyCaching } from './caching.ts'
import { applyFilters, parseFilters } from './filters.ts'

const MAX_JSON_RECORDS = 100

interface PeerRecord {
  Schema: 'peer'
  ID: string
  Addrs: string[]
  /** These two are ours. The specification has clients pass over fields that they do not know. */
  VouchedBy?: string
  Alive?: boolean
}

async function * recordsOf (c: RequestContext, peers: AsyncIterable<PeerInfo>): AsyncGenerator<PeerRecord> {
  const filters = parseFilters(c.req.queries('filter-addrs'), c.req.queries('filter-protocols'))
  try {
    for await (const peer of peers) {
      const kept = applyFilters(peer, filters)
      if (kept === undefined) continue
      const { id, addresses, vouchedBy, alive } = toFoundPeer(kept)
      yield { Schema: 'peer', ID: id, Addrs: addresses, VouchedBy: vouchedBy, Alive: alive }
    }
  } catch (error) {
    if (!isNotFound(error)) throw error
  }
}

/** Streaming is for callers who name it, and rank it no lower than JSON. Kubo lists both alike. */
function wantsStream (c: RequestContext): boolean {
  return NDJSON === accepts(c, {
    header: 'Accept',
    supports: [NDJSON],
    default: '',
    match (offers) {
      const rank = (type: string): number => offers.find(offer => offer.type.toLowerCase() === type)?.q ?? 0
      return rank(NDJSON) > 0 && rank(NDJSON) >= rank('application/json') ? NDJSON : ''
    }
  })
}

/** Answers with peers as JSON or as a stream. No results is a 200 with none (IPIP-513). */
export async function answerWithPeers (c: RequestContext, field: 'Providers' | 'Peers', peers: AsyncIterable<PeerInfo>): Promise<Response> {
  const records = recordsOf(c, peers)
  // The status and the caching headers depend on whether there is a first record.
  const first = await records.next()
  if (first.done) setEmptyCaching(c)
  else if (field === 'Providers') setCaching(c, LIVENESS_SECONDS, 0, RECORD_SECONDS)
  else setCaching(c, FOUND_SECONDS, RECORD_SECONDS)

  if (wantsStream(c)) {
    if (first.done) return c.body('', 200, { 'Content-Type': NDJSON })
    return streamJson(c, async write => {
      await write(first.value)
      try {
        for await (const record of records) await write(record)
      } catch {
        // The format has no line for an error, and what was sent is valid.
      }
    })
  }

  const found = first.done ? [] : [first.value]
  for await (const record of records) if (found.push(record) === MAX_JSON_RECORDS) break
  return c.json({ [field]: found })
}
