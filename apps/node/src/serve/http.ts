// https://specs.ipfs.tech/http-gateways/trustless-gateway/, and plain bytes as a path gateway gives them.
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { Hono } from 'hono'
import { cors } from 'hono/cors'
import { html } from 'hono/html'
import { getMimeType } from 'hono/utils/mime'
import parseRange from 'range-parser'
import { UsageError, errorFrom, messageOf, quote } from '../errors.ts'
import { lifetime } from '../http/app.ts'
import { Refusal, isNotFound, statusOf } from '../http/errors.ts'
import { admit } from '../http/guards.ts'
import { parseCid } from '../input/cid.ts'
import { carOf, traverse } from '../storage/car.ts'
import { joined } from '../storage/remote-blocks.ts'
import { pathOf } from '../storage/target.ts'
import { find, whyNoFile } from '../storage/unixfs.ts'
import { selectionOf } from './selection.ts'
import type { ServedBlocks } from '../bitswap/server.ts'
import type { App, RequestContext } from '../http/context.ts'
import type { Blocks } from '../storage/remote-blocks.ts'
import type { Target } from '../storage/target.ts'
import type { File, Folder, Item } from '../storage/unixfs.ts'
import type { Block } from '../storage/upload.ts'

const MAX_REQUESTS = 128
/** What one request may read ahead. */
const WINDOW_BYTES = 8 * 2 ** 20
const MAX_PATH_DEPTH = 256
const UNSATISFIABLE = -1

const TYPES = { raw: 'application/vnd.ipld.raw', car: 'application/vnd.ipld.car' }

/** A stored page gets an origin that is no other's, so it can read neither the dashboard nor what another page has kept. */
const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-downloads'

type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>

interface Found {
  blocks: Blocks
  target: Target
  item: Item
  /** The blocks that prove the path. */
  way: Block[]
}

function targetOf (c: RequestContext): Target {
  const parts = new URL(c.req.url).pathname.split('/').slice(2).filter(part => part !== '')
  if (parts.length > MAX_PATH_DEPTH) throw new UsageError(`The path is more than ${MAX_PATH_DEPTH} folders deep.`)
  try {
    return { cid: parseCid(parts[0] ?? ''), names: parts.slice(1).map(decodeURIComponent) }
  } catch (error) {
    throw error instanceof URIError ? new UsageError('A % in the path starts no valid escape.') : error
  }
}

function formatOf (c: RequestContext): keyof typeof TYPES | undefined {
  const format = c.req.query('format') ?? /application\/vnd\.ipld\.(raw|car)\b/.exec(c.req.header('accept') ?? '')?.[1]
  if (format === undefined || format === 'raw' || format === 'car') return format
  throw new UsageError(`format is raw or car, not ${quote(format)}.`)
}

async function resolve (served: ServedBlocks, target: Target, signal: AbortSignal): Promise<Found> {
  let way: Map<string, Block> | undefined = new Map()
  const blocks: Blocks = {
    async * get (cid) {
      signal.throwIfAborted()
      const bytes = way?.get(cid.toString())?.bytes ?? await served.read(cid)
      if (bytes === undefined) throw errorFrom({ name: 'NotFoundError', message: `${cid} is in no file of this store.` })
      way?.set(cid.toString(), { cid, bytes })
      yield bytes
    }
  }
  const item = await find(blocks, target)
  const found = { blocks, target, item, way: [...way.values()].filter(({ cid }) => !cid.equals(item.cid)) }
  way = undefined
  return found
}

/** A read that fails midway breaks the connection, so that a part never passes for the whole. */
async function send (c: RequestContext, status: number, tag: string, headers: Record<string, string>, body: () => Chunks): Promise<Response> {
  const { outgoing } = c.env
  const common = { Etag: `"${tag}"`, 'Cache-Control': 'public, max-age=29030400, immutable', Vary: 'Accept', 'X-Ipfs-Path': new URL(c.req.url).pathname }
  if (c.req.header('if-none-match')?.includes(common.Etag) === true) return c.body(null, 304, common)
  if (c.req.method === 'HEAD') return c.body(null, status as 200, { ...common, ...headers })
  outgoing.writeHead(status, { ...Object.fromEntries(c.res.headers), ...common, ...headers })
  await pipeline(Readable.from(body(), { objectMode: false }), outgoing).catch(() => {})
  return c.body(null)
}

const download = (name: string): Record<string, string> => ({ 'Content-Disposition': `attachment; filename*=UTF-8''${encodeURIComponent(name)}` })

async function sendBlock (c: RequestContext, { blocks, item: { cid } }: Found): Promise<Response> {
  const block = await joined(blocks.get(cid))
  return await send(c, 200, `${cid}.raw`, { 'Content-Type': TYPES.raw, 'Content-Length': `${block.length}`, ...download(`${cid}.bin`) }, () => [block])
}

async function sendCar (c: RequestContext, { blocks, target, item, way }: Found): Promise<Response> {
  const [scope, entityBytes] = [c.req.query('dag-scope'), c.req.query('entity-bytes')]
  const first = selectionOf(item, scope, entityBytes)
  const dups = (c.req.query('car-dups') ?? /dups=(y)/.exec(c.req.header('accept') ?? '')?.[1]) === 'y' ? 'y' : 'n'
  async function * all (): AsyncGenerator<Block> {
    yield * way
    yield * traverse(blocks, first, dups === 'y')
  }
  const headers = { 'Content-Type': `${TYPES.car}; version=1; order=dfs; dups=${dups}`, ...download(`${item.cid}.car`) }
  return await send(c, 200, [target.cid, item.cid, 'car', scope, entityBytes, dups].join('.'), headers, () => carOf(target.cid, all()))
}

async function sendFile (c: RequestContext, file: File, name: string): Promise<Response> {
  const { cid, size } = file
  const isRangeStale = ![undefined, `"${cid}"`].includes(c.req.header('if-range'))
  const ranges = parseRange(size, isRangeStale ? '' : c.req.header('range') ?? '', { combine: true })
  if (ranges === UNSATISFIABLE) return c.body(null, 416, { 'Content-Range': `bytes */${size}` })
  // HTTP lets a server answer several ranges, or one that it cannot read, with the whole.
  const range = Array.isArray(ranges) && ranges.type === 'bytes' && ranges.length === 1 ? ranges[0] : undefined
  const { start = 0, end = size - 1 } = range ?? {}
  const headers = {
    'Content-Type': getMimeType(name.toLowerCase()) ?? 'application/octet-stream',
    'Content-Length': `${end + 1 - start}`,
    'Accept-Ranges': 'bytes',
    ...range && { 'Content-Range': `bytes ${start}-${end}/${size}` },
    ...c.req.query('download') === 'true' && download(name || `${cid}`)
  }
  return await send(c, range === undefined ? 200 : 206, `${cid}`, headers, () => file.content({ start, end: end + 1, windowBytes: WINDOW_BYTES }))
}

async function sendFolder (c: RequestContext, { blocks, target }: Found, folder: Folder): Promise<Response> {
  const { pathname, search } = new URL(c.req.url)
  // Or the links of its page would lead to its parent.
  if (!pathname.endsWith('/')) return c.redirect(`${pathname}/${search}`, 301)
  const index = await find(blocks, { cid: folder.cid, names: ['index.html'] }).catch((error: unknown) => isNotFound(error) ? undefined : Promise.reject(error))
  if (index?.type === 'file') return await sendFile(c, index, 'index.html')
  return await send(c, 200, `${folder.cid}.list`, { 'Content-Type': 'text/html; charset=utf-8' }, async function * () {
    yield Buffer.from(`${await html`<!doctype html><title>${pathOf(target)}</title><ul>`}`)
    for await (const { name } of folder.links()) yield Buffer.from(`${await html`<li><a href="./${encodeURIComponent(name)}">${name}</a>`}\n`)
  })
}

export function createFileServer (served: ServedBlocks): App {
  const app: App = new Hono()
  app.use(lifetime, cors({ allowMethods: ['GET', 'HEAD'], exposeHeaders: ['Content-Range', 'Content-Length', 'Etag', 'X-Ipfs-Path'] }), admit({}, MAX_REQUESTS))
  app.get('/ipfs/*', async c => {
    c.header('Content-Security-Policy', SANDBOX)
    const [target, format] = [targetOf(c), formatOf(c)]
    const found = await resolve(served, target, c.get('signal'))
    const { item } = found
    if (format !== undefined) return await (format === 'raw' ? sendBlock(c, found) : sendCar(c, found))
    if (item.type === 'file') return await sendFile(c, item, c.req.query('filename') ?? target.names.at(-1) ?? '')
    if (item.type === 'folder') return await sendFolder(c, found, item)
    throw new Refusal(406, `Add ?format=raw or ?format=car, as ${whyNoFile(item)}.`)
  })
  app.notFound(c => c.text('This server answers only GET /ipfs/CID.\n', 404))
  app.onError((error, c) => c.text(`${messageOf(error)}\n`, statusOf(error), { 'Cache-Control': 'no-store' }))
  return app
}
