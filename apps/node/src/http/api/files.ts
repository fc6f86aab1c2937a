import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import type { ApiEvent } from '../../api-types.ts'
import { UsageError } from '../../errors.ts'
import type { Catalogue, Watching } from '../../files/catalogue.ts'
import { readUpload } from '../../files/upload.ts'
import { parseCid } from '../../input/cid.ts'
import type { Api, RequestContext, Routes } from '../context.ts'
import { bodyOf } from '../convert.ts'
import { Refusal } from '../errors.ts'
import { streamEvents } from '../events.ts'
import type { EventSink } from '../events.ts'
import { admit, ownerOnly } from '../guards.ts'

/** Each add may hold 16 MiB of blocks. */
const MAX_OPEN = 32
const MAX_NAME_CHARS = 1024
const PROGRESS_MS = 100

const catalogues = new WeakMap<HostedBlockstore, Promise<Catalogue>>()

export function storeOf (api: Api): HostedBlockstore {
  const { blocks } = api.node().services
  if (blocks !== undefined) return blocks as HostedBlockstore
  throw new Refusal(501, "This node has no block store. Add --allow or --swarm-key to the daemon's settings, and on hosts --storage too.")
}

/** Throws at once if the node has no store. A daemon that never needs this does not load it. */
export function catalogueOf (api: Api): Promise<Catalogue> {
  const store = storeOf(api)
  const catalogue = catalogues.get(store) ?? import('../../files/catalogue.ts').then(async ({ Catalogue }) => await Catalogue.open(store))
  catalogues.set(store, catalogue)
  return catalogue
}

function watching<T> (c: RequestContext, { offer }: EventSink, eventOf: (progress: T) => ApiEvent): Watching<T> {
  let toldAt = 0
  const onProgress = (progress: T): void => {
    if (performance.now() - toldAt < PROGRESS_MS) return
    toldAt = performance.now()
    offer(eventOf(progress))
  }
  return { signal: c.get('signal'), onProgress }
}

const checking = (blocks: number): ApiEvent => ({ type: 'checking', blocks })

export const fileRoutes: Routes = (app, api) => {
  const admitted = admit(api, MAX_OPEN)
  for (const list of ['files', 'unlisted']) app.use(`/api/v1/${list}/*`, ownerOnly, admitted)

  const stream = (c: RequestContext, work: (catalogue: Catalogue, sink: EventSink) => Promise<void>): Response => {
    const opening = catalogueOf(api)
    return streamEvents(c, async sink => await work(await opening, sink))
  }

  app.get('/api/v1/files', c => stream(c, async (catalogue, { send }) => {
    for await (const file of catalogue.list()) await send({ type: 'file', ...file })
  }))

  app.post('/api/v1/files', c => {
    const name = c.req.query('name') ?? ''
    if (name.length > MAX_NAME_CHARS) throw new UsageError(`The name is over ${MAX_NAME_CHARS} characters long.`)
    return stream(c, async (catalogue, sink) => {
      const file = await catalogue.add(name, readUpload(bodyOf(c)), watching(c, sink, bytes => ({ type: 'storing', bytes })))
      await sink.send({ type: 'file', ...file })
    })
  })

  app.delete('/api/v1/files/:cid', c => {
    const cid = parseCid(c.req.param('cid'))
    return stream(c, async (catalogue, sink) => {
      const file = await catalogue.remove(cid, watching(c, sink, ({ released, shared, unlisted }) => checking(released + shared + unlisted)))
      await sink.send({ type: 'released', ...file })
    })
  })

  app.get('/api/v1/unlisted', c => stream(c, async (catalogue, sink) => {
    for (const file of await catalogue.listUnlisted(watching(c, sink, checking))) await sink.send({ type: 'file', ...file })
  }))

  app.delete('/api/v1/unlisted/:cid', c => {
    const cid = parseCid(c.req.param('cid'))
    return stream(c, async (catalogue, sink) => await sink.send({ type: 'released', ...await catalogue.removeUnlisted(cid, watching(c, sink, checking)) }))
  })
}
