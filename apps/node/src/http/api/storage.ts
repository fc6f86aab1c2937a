import type { ShingleBlockstore } from '@shingle/blockstore'
import { parseCid } from '../../input/cid.ts'
import { joined } from '../../storage/remote-blocks.ts'
import type { Api, Routes } from '../context.ts'
import { Refusal } from '../errors.ts'
import { streamEvents } from '../events.ts'
import { admit } from '../guards.ts'

/** Each may hold a block of 4 MiB. */
const MAX_OPEN = 128

function storeOf (api: Api): ShingleBlockstore {
  const { blocks } = api.node().services
  if (blocks !== undefined) return blocks
  throw new Refusal(501, 'This node has no block store. Restart the daemon with --allow or --swarm-key, and on hosts with --storage too.')
}

export const storageRoutes: Routes = (app, api) => {
  app.use('/api/v1/blocks/*', admit(api, MAX_OPEN))

  app.get('/api/v1/blocks/:cid', async c => {
    const block = await joined(storeOf(api).get(parseCid(c.req.param('cid')), { signal: c.get('signal') }))
    return c.body(block, 200, { 'Content-Type': 'application/octet-stream' })
  })

  // Streamed, as a write may have to wait for a lane to be moved or rebuilt.
  app.put('/api/v1/blocks/:cid', c => {
    const [store, cid] = [storeOf(api), parseCid(c.req.param('cid'))]
    const body = c.env.incoming.iterator({ destroyOnReturn: false }) as AsyncIterable<Uint8Array>
    return streamEvents(c, async () => { await store.put(cid, body, { signal: c.get('signal') }) })
  })

  app.delete('/api/v1/blocks/:cid', c => {
    const [store, cid] = [storeOf(api), parseCid(c.req.param('cid'))]
    return streamEvents(c, async () => store.delete(cid, { signal: c.get('signal') }))
  })

  app.post('/api/v1/drain', c => {
    const store = storeOf(api)
    return streamEvents(c, async ({ offer }) => store.drain({
      signal: c.get('signal'),
      onProgress: ({ detail }) => offer({ type: 'draining', ...detail })
    }))
  })
}
