import { UsageError, quote } from '../../errors.ts'
import { parseCid } from '../../input/cid.ts'
import { parseMeta } from '../../pins/request.ts'
import type { FileEntry } from '@shingle/blockstore/hosting'

const STATUSES = ['queued', 'pinning', 'pinned', 'failed']
const MAX_CIDS = 10
const MAX_LIMIT = 1000

const MATCHES = new Map<string, (name: string, text: string) => boolean>([
  ['exact', (name, text) => name === text],
  ['iexact', (name, text) => name.toLowerCase() === text.toLowerCase()],
  ['partial', (name, text) => name.includes(text)],
  ['ipartial', (name, text) => name.toLowerCase().includes(text.toLowerCase())]
])

export function statusOfPin ({ state, bytes, pin }: FileEntry): string {
  if (state !== 'unfinished') return state === 'whole' ? 'pinned' : 'failed'
  return pin?.hasFailed === true ? 'failed' : bytes > 0 || pin?.trouble !== undefined ? 'pinning' : 'queued'
}

/** Clients page by this, so no two may be equal. The digits below the millisecond come from the id, and keep its order. */
export function createdOf ({ id, addedAt }: FileEntry): string {
  return addedAt.replace('Z', `${String(Math.floor(parseInt(id.slice(11, 19), 16) * 1e6 / 2 ** 32)).padStart(6, '0')}Z`)
}

/** In the form of `createdOf`, in which times compare as text. */
function parseTime (name: string, text: string): string {
  const [, whole, fraction = '', zone] = /^(\d{4}-\d\d-\d\dT[\d:]{8})(?:\.(\d+))?(Z|[ +-]\d\d:\d\d)$/i.exec(text) ?? []
  // A plus that was not escaped arrives as a space.
  const time = Date.parse(`${whole}${zone?.replace(' ', '+')}`)
  if (Number.isNaN(time)) throw new UsageError(`${name} is a time such as 2027-01-31T12:00:00Z, not ${quote(text)}.`)
  return new Date(time).toISOString().replace('.000', `.${fraction.padEnd(9, '0').slice(0, 9)}`)
}

function parseJson (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** The filters of `GET /pins`. */
export function parseQuery (query: URLSearchParams): { limit: number, passes(file: FileEntry): boolean } {
  const listed = (name: string): string[] => query.getAll(name).flatMap(list => list.split(','))
  const [name, limit, matches] = [query.get('name'), Number(query.get('limit') ?? 10), MATCHES.get(query.get('match') ?? 'exact')]
  // The specification lists only what is pinned "when no filter is provided".
  const statuses = query.has('status') ? listed('status') : ['name', 'cid', 'meta'].some(filter => query.has(filter)) ? STATUSES : ['pinned']
  const cids = listed('cid').map(text => parseCid(text).toV1())
  const [before, after] = ['before', 'after'].map(bound => query.has(bound) ? parseTime(bound, query.get(bound) ?? '') : undefined)
  // Some clients send an object as meta[key]=value.
  const spread = [...query].flatMap(([key, value]) => /^meta\[.*\]$/s.test(key) ? [[key.slice(5, -1), value]] : [])
  const meta = [...Object.entries(parseMeta(parseJson(query.get('meta') ?? '{}'))), ...spread]
  if (matches === undefined) throw new UsageError(`match is one of ${[...MATCHES.keys()].join(', ')}.`)
  if (!statuses.every(status => STATUSES.includes(status))) throw new UsageError(`status is a list of ${STATUSES.join(', ')}.`)
  if (cids.length > MAX_CIDS) throw new UsageError(`cid is a list of up to ${MAX_CIDS}.`)
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT) throw new UsageError(`limit is a whole number from 1 to ${MAX_LIMIT}.`)

  const passes = (file: FileEntry): boolean => statuses.includes(statusOfPin(file)) &&
    (name === null || matches(file.name, name)) &&
    (cids.length === 0 || cids.some(cid => cid.equals(parseCid(file.cid).toV1()))) &&
    (before === undefined || createdOf(file) < before) &&
    (after === undefined || createdOf(file) > after) &&
    meta.every(([key, value]) => file.pin?.meta?.[key] === value)
  return { limit, passes }
}
