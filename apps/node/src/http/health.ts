import type { Routes } from './context.ts'

export const healthRoutes: Routes = (app, api) => {
  app.get('/health', c => {
    const { joined, mode, clients } = api.node().services.dht.status()
    const healthy = joined || clients > 0 || !api.expectsPeers()
    c.header('Cache-Control', 'no-store')
    return c.json({ status: healthy ? 'ok' : 'isolated', joined, mode }, healthy ? 200 : 503)
  })
}
