import { availableParallelism, cpus, loadavg, platform, totalmem } from 'node:os'

export interface Machine {
  cpu: string
  cores: number
  memoryGB: number
  platform: string
  node: string
  /** Over the five minutes before the benchmark ended, its own processes included. */
  loadAverage: number
}

export function describeMachine (): Machine {
  return {
    cpu: cpus().at(0)?.model.trim() ?? 'unknown',
    cores: availableParallelism(),
    memoryGB: Math.round(totalmem() / 2 ** 30),
    platform: platform(),
    node: process.version,
    loadAverage: loadavg()[1]
  }
}
