import { createHash } from 'node:crypto'
import { InvalidRecordError } from '@shingle/dht'
import { IPNS_RECORD_BYTES, ipnsTermsOf } from '@shingle/dht/hosting'
import { messageOf } from '../../errors.ts'
import { readAtMost } from '../../input/text.ts'
import type { ShingleNode } from '../../node.ts'
import type { RequestContext } from '../context.ts'
import { toPeerId } from '../convert.ts'
import { Refusal, isNotFound } from '../errors.ts'
import { setCaching, setEmptyCaching } from './caching.ts'

const IPNS_RECORD = 'application/vnd.ipfs.ipns-record'
const DEFAULT_TTL_SECONDS = 60

function keyOf (name: string): Uint8Array {
  return Buffer.concat([Buffer.from('/ipns/'), toPeerId(name).toMultihash().bytes])
}

function mediaTypes (header: string | undefined): string[] {
  return (header ?? '').split(',').map(type => type.replace(/;.*/, '').trim().toLowerCase())
}

export async function getIpns (c: RequestContext, node: ShingleNode, name: string): Promise<Response> {
  if (!mediaTypes(c.req.header('accept')).some(type => [IPNS_RECORD, 'application/*', '*/*'].includes(type))) {
    throw new Refusal(406, `Retry with "Accept: ${IPNS_RECORD}".`)
  }
  let record
  try {
    record = await node.services.dht.get(keyOf(name), { signal: c.get('signal') })
  } catch (error) {
    if (!isNotFound(error)) throw error
    // Any other content type means "no record" (IPIP-513).
    setEmptyCaching(c)
    return c.text('No record was found.\n')
  }

  const { ttlNanoseconds, expires } = ipnsTermsOf(record)
  const ttlSeconds = Number(ttlNanoseconds / 1_000_000_000n)
  const validSeconds = Math.max(0, Math.floor((expires - Date.now()) / 1000))
  setCaching(c, Math.min(ttlSeconds || DEFAULT_TTL_SECONDS, validSeconds), validSeconds)
  c.header('Expires', new Date(expires).toUTCString())
  const etag = `"${createHash('sha256').update(record).digest('base64url')}"`
  c.header('Etag', etag)
  if (c.req.header('if-none-match')?.includes(etag)) return c.body(null, 304)
  return c.body(new Uint8Array(record), 200, { 'Content-Type': IPNS_RECORD })
}

export async function putIpns (c: RequestContext, node: ShingleNode, name: string): Promise<Response> {
  if (mediaTypes(c.req.header('content-type'))[0] !== IPNS_RECORD) throw new Refusal(406, `Retry with "Content-Type: ${IPNS_RECORD}".`)
  const key = keyOf(name)
  const record = await readAtMost(c.env.incoming.iterator({ destroyOnReturn: false }), IPNS_RECORD_BYTES)
  if (record === undefined) throw new Refusal(400, 'An IPNS record is at most 10 KiB.')
  try {
    await node.services.dht.put(key, record, { signal: c.get('signal') })
  } catch (error) {
    throw error instanceof InvalidRecordError ? new Refusal(400, `This is not a valid IPNS record for that name: ${messageOf(error)}`) : error
  }
  return c.body(null, 200)
}
