// The process in which one router's nodes run.
import { note, serveParent } from '../child.ts'
import { Network } from './network.ts'
import { Workload } from './workload.ts'
import type { Plan, RowName, Rows } from './plan.ts'

/** Rows that read what another has written. */
const NEEDS: Partial<Record<RowName, RowName>> = { firstProvider: 'provide', firstProviderAfterSilence: 'provide', get: 'put' }

await serveParent(async (plan: Plan): Promise<Rows> => {
  const workload = new Workload(new Network(plan))
  const needed = new Set(plan.rows.flatMap(row => [row, NEEDS[row]]))
  note(`${plan.router}: starting ${plan.nodes} nodes`)
  const rows: Rows = { join: await workload.join() }
  note(`${plan.router}: warming up`)
  await workload.warmUp()
  for (const name of ['idle', 'provide', 'firstProvider', 'absentKey', 'findPeer', 'put', 'get', 'watch', 'bulk'] as const) {
    if (!needed.has(name)) continue
    note(`${plan.router}: ${name}`)
    rows[name] = await workload[name]()
  }
  if (needed.has('provideAfterSilence') || needed.has('firstProviderAfterSilence')) {
    note(`${plan.router}: half go silent`)
    Object.assign(rows, await workload.afterSilence())
  }
  return Object.fromEntries(plan.rows.map(name => [name, rows[name]]))
})
