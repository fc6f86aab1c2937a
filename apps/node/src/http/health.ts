import type { ShingleNode } from '../node.ts'
import type { StorageStatus } from '../api-types.ts'
import { recentStatus } from '../storage/recent-status.ts'
import type { Routes } from './context.ts'
import { Refusal } from './errors.ts'

/** A liveness probe must not wait for other hosts. */
const BRIEF_WAIT_MS = 200

async function safetyOf (services: ShingleNode['services'], waitMs?: number): Promise<Partial<StorageStatus>> {
  const status = await recentStatus(services, waitMs).catch(() => undefined)
  if (status === undefined) return { state: 'unknown' }
  const { state, canLose, unreadableBlocks, unreachableZones, damagedFiles, concerns, writable, problem, ageMs } = status
  return { state, canLose, unreadableBlocks, unreachableZones, damagedFiles, concerns, writable, problem, ageMs }
}

export const healthRoutes: Routes = (app, api) => {
  app.get('/health', async c => {
    const { dht, blocks } = api.node().services
    const storage = blocks === undefined ? undefined : await safetyOf(api.node().services, BRIEF_WAIT_MS)
    const { joined, mode, clients } = dht.status()
    const healthy = joined || clients > 0 || !api.expectsPeers()
    c.header('Cache-Control', 'no-store')
    return c.json({ status: healthy ? 'ok' : 'isolated', joined, mode, storage }, healthy ? 200 : 503)
  })

  app.get('/health/storage', async c => {
    const { blocks } = api.node().services
    if (blocks === undefined) throw new Refusal(501, 'This node has no block store.')
    const safety = await safetyOf(api.node().services)
    c.header('Cache-Control', 'no-store')
    return c.json(safety, safety.state === 'safe' && safety.writable === true ? 200 : 503)
  })
}
