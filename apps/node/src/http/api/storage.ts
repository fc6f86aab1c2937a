import { hosting } from '@shingle/blockstore/hosting'
import { parseCid } from '../../input/cid.ts'
import { recentStatus } from '../../storage/recent-status.ts'
import { joined } from '../../storage/remote-blocks.ts'
import type { Routes } from '../context.ts'
import { addressOf, bodyOf } from '../convert.ts'
import { streamEvents } from '../events.ts'
import { admit, ownerOnly } from '../guards.ts'
import { storeOf } from './files.ts'

/** Each may hold a block of 4 MiB. */
const MAX_OPEN = 128
const MAX_REPAIRS = 2

export const storageRoutes: Routes = (app, api) => {
  app.use('/api/v1/blocks/*', ownerOnly)
  for (const route of ['blocks/*', 'store', 'hosts']) app.use(`/api/v1/${route}`, admit(api, MAX_OPEN))
  app.use('/api/v1/repair', admit(api, MAX_REPAIRS))

  app.get('/api/v1/store', async c => c.json(await recentStatus(api.node().services) ?? await storeOf(api).status()))

  app.get('/api/v1/hosts', async c => {
    const hosts = await storeOf(api).hosts({ signal: c.get('signal') })
    return c.json({ hosts: await Promise.all(hosts.map(async host => ({ ...host, address: await addressOf(api.node(), host.id) }))) })
  })

  app.post('/api/v1/repair', c => {
    const store = storeOf(api)
    return streamEvents(c, async ({ send, offer }) => {
      const report = await store.repair({ signal: c.get('signal'), onProgress: ({ detail }) => offer({ type: 'repairing', ...detail }) })
      await send({ type: 'repaired', ...report, lost: report.lost.map(String) })
    })
  })

  app.get('/api/v1/blocks/:cid', async c => {
    const block = await joined(storeOf(api).get(parseCid(c.req.param('cid')), { signal: c.get('signal') }))
    return c.body(block, 200, { 'Content-Type': 'application/octet-stream' })
  })

  // Streamed, as a write may have to wait for a lane to be moved or rebuilt.
  app.put('/api/v1/blocks/:cid', c => {
    const [store, cid] = [storeOf(api), parseCid(c.req.param('cid'))]
    return streamEvents(c, async () => {
      // Moving an old list releases claims of this node, which must not take this one with them.
      await store[hosting].files()
      await store.put(cid, bodyOf(c), { signal: c.get('signal') })
    })
  })

  app.delete('/api/v1/blocks/:cid', c => {
    const [store, cid] = [storeOf(api), parseCid(c.req.param('cid'))]
    return streamEvents(c, async () => {
      // Until an old list has moved, this claim is all that its files have.
      await store[hosting].files()
      await store.delete(cid, { signal: c.get('signal') })
    })
  })

  app.post('/api/v1/drain', c => {
    const store = storeOf(api)
    return streamEvents(c, async ({ offer }) => {
      await store.drain({ signal: c.get('signal'), onProgress: ({ detail }) => offer({ type: 'draining', ...detail }) })
      await api.onDrained?.()
    })
  })
}
