import { Counter, Gauge, register } from 'prom-client'
import type { Routes } from './context.ts'
import { storeMetrics } from './store-metrics.ts'

/** Serves prom-client's one registry, where libp2p and the router keep their metrics. */
export const metricsRoutes: Routes = (app, api) => {
  register.registerMetric(new Counter({
    name: 'process_cpu_seconds_total',
    help: 'User and system CPU time',
    collect () {
      const { user, system } = process.cpuUsage()
      this.reset()
      this.inc((user + system) / 1e6)
    }
  }))
  register.registerMetric(new Gauge({
    name: 'process_resident_memory_bytes',
    help: 'Resident memory',
    collect () {
      this.set(process.memoryUsage.rss())
    }
  }))

  app.get('/metrics', async c => {
    const parts = await Promise.all([register.metrics(), storeMetrics(api.node().services)])
    return c.body(parts.join(''), 200, { 'Content-Type': register.contentType, 'Cache-Control': 'no-store' })
  })
}
