import { parseCid } from '../../input/cid.ts'
import type { Routes } from '../context.ts'
import { nameOf, toFoundPeer, toPeerId, toValue } from '../convert.ts'
import { streamEvents } from '../events.ts'
import { admit } from '../guards.ts'

const MAX_WATCHES = 256

export const watchRoutes: Routes = (app, api) => {
  app.use('/api/v1/watch/*', admit(api, MAX_WATCHES))

  app.get('/api/v1/watch/providers/:cid', c => {
    const cid = parseCid(c.req.param('cid'))
    return streamEvents(c, async sink => {
      for await (const change of api.node().services.dht.watchProviders(cid, { signal: c.get('signal') })) {
        await sink.send({ type: change.type, ...toFoundPeer(change) })
      }
    })
  })

  app.get('/api/v1/watch/names/:peer', c => {
    const key = new TextEncoder().encode(`/signed/${toPeerId(c.req.param('peer'))}/${nameOf(c)}`)
    return streamEvents(c, async sink => {
      for await (const change of api.node().services.dht.watchValue(key, { signal: c.get('signal') })) {
        await sink.send(change.type === 'set' ? { type: 'value', ...toValue(change.value) } : { type: 'unset' })
      }
    })
  })
}
