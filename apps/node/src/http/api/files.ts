import { hosting } from '@shingle/blockstore/hosting'
import type { FileEntry, Files, Filling, HostedBlockstore, Watching } from '@shingle/blockstore/hosting'
import type { CID } from 'multiformats/cid'
import type { Pinner } from '../../pins/pinner.ts'
import type { ApiEvent, ListedFile } from '../../api-types.ts'
import { quote, UsageError } from '../../errors.ts'
import { parseCid } from '../../input/cid.ts'
import { choiceAmong, notListed } from '../../choice.ts'
import { tryTarget } from '../../storage/target.ts'
import { storeCar } from '../../storage/upload.ts'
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

const noStore = (): Error => new Refusal(501, "This node has no block store. Add --allow or --swarm-key to the daemon's settings, and on hosts --storage too.")

export function storeOf (api: Api): HostedBlockstore {
  const { blocks } = api.node().services
  if (blocks !== undefined) return blocks as HostedBlockstore
  throw noStore()
}

export function pinnerOf ({ pinner }: Api): Pinner {
  if (pinner !== undefined) return pinner
  throw noStore()
}

function nameIn (c: RequestContext): string {
  const name = c.req.query('name') ?? ''
  if (name.length > MAX_NAME_CHARS) throw new UsageError(`The name is over ${MAX_NAME_CHARS} characters long.`)
  return name
}

function watching<T> (c: RequestContext, { offer }: EventSink, eventOf: (progress: T) => ApiEvent): Required<Watching<T>> {
  let toldAt = 0
  const onProgress = (progress: T): void => {
    if (performance.now() - toldAt < PROGRESS_MS) return
    toldAt = performance.now()
    offer(eventOf(progress))
  }
  return { signal: c.get('signal'), onProgress }
}

async function storeBody (c: RequestContext, sink: EventSink, filling: Filling, check: (roots: CID[]) => void): ReturnType<typeof storeCar> {
  const { signal, onProgress } = watching(c, sink, (bytes: number) => ({ type: 'storing', bytes }))
  let stored = 0
  return await storeCar(bodyOf(c), async ({ cid, bytes }) => {
    await filling.put(cid, bytes)
    onProgress(stored += bytes.length)
  }, check, signal)
}

const checking = (blocks: number): ApiEvent => ({ type: 'checking', blocks })

const listed = (file: FileEntry): ListedFile => file.state === 'removing' ? { ...file, partlyRemoved: true } : file

/** A CID may come in any form that the commands take. One with a path after it means no entry. */
async function matching (files: Files, text: string, signal: AbortSignal): Promise<FileEntry[]> {
  const target = tryTarget(text)
  const texts = new Set([text, target?.names.length === 0 ? target.cid.toString() : text])
  const found = await Promise.all([...texts].map(async each => await files.find(each, signal)))
  return [...new Map(found.flat().map(file => [file.id, file])).values()]
}

export const fileRoutes: Routes = (app, api) => {
  const admitted = admit(api, MAX_OPEN)
  for (const list of ['files', 'unlisted', 'import']) app.use(`/api/v1/${list}/*`, ownerOnly, admitted)

  const stream = (c: RequestContext, work: (files: Files, sink: EventSink) => Promise<void>): Response => {
    const store = storeOf(api)
    return streamEvents(c, async sink => await work(await store[hosting].files(), sink))
  }

  app.get('/api/v1/files', c => stream(c, async (files, { send }) => {
    const [text, signal] = [c.req.query('match'), c.get('signal')]
    const which = c.req.query('pinning') === undefined ? 'all' : 'unfinishedPins'
    for await (const file of text === undefined ? files.list(signal, which) : await matching(files, text, signal)) await send({ type: 'file', ...listed(file) })
  }))

  // A file's root is known only once it has been cut up, so this CAR may name no root and end with it.
  app.post('/api/v1/files', c => {
    const [name, size] = [nameIn(c), c.req.query('size')]
    if (size !== undefined && !/^\d{1,15}$/.test(size)) throw new UsageError(`size is a whole number of bytes, not ${quote(size)}.`)
    return stream(c, async (files, sink) => {
      const file = await files.add(name, async filling => {
        const { roots, last } = await storeBody(c, sink, filling, ({ length }) => { if (length > 1) throw new UsageError('The CAR has several roots. Use /import.') })
        const cid = roots.at(0) ?? last
        if (cid === undefined) throw new UsageError('The upload lacks its root.')
        return { cid, size: size === undefined ? undefined : Number(size) }
      }, c.get('signal'))
      await sink.send({ type: 'file', ...file })
    })
  })

  app.post('/api/v1/import', c => {
    const name = nameIn(c)
    return stream(c, async (files, sink) => {
      const added = await files.addAll(name, async filling => {
        const { roots } = await storeBody(c, sink, filling, ({ length }) => { if (length === 0) throw new UsageError('The CAR names no root, so nothing in it can be listed.') })
        return roots.map(cid => ({ cid }))
      }, c.get('signal'))
      for (const file of added.files) await sink.send({ type: 'file', ...file })
      if (added.leftOut > 0) await sink.send({ type: 'left-out', blocks: added.leftOut })
    })
  })

  app.delete('/api/v1/files/:text', c => stream(c, async (files, sink) => {
    const text = c.req.param('text')
    const found = await matching(files, text, c.get('signal'))
    if (found.length === 0) throw notListed(text)
    if (found.length > 1) throw choiceAmong(text, found, 'id', 'Give the id of one:')
    const counts = await files.remove(found[0], watching(c, sink, ({ released, shared, unlisted }) => checking(released + shared + unlisted)))
    await sink.send({ type: 'released', ...found[0], ...counts })
  }))

  app.get('/api/v1/unlisted', c => stream(c, async (files, sink) => {
    for (const file of await files.listUnlisted(watching(c, sink, checking))) await sink.send({ type: 'file', ...file })
  }))

  app.delete('/api/v1/unlisted/:cid', c => {
    const cid = parseCid(c.req.param('cid'))
    return stream(c, async (files, sink) => await sink.send({ type: 'released', ...await files.removeUnlisted(cid, watching(c, sink, checking)) }))
  })
}
