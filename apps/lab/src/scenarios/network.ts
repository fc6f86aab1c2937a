import { Simulation, minutes, prefill, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { readLatency } from '../rtt-file.ts'
import type { CommonFlags, Progress, Report } from './scenario.ts'
import type { NodeInit, SimulationInit } from '@shingle/sim'

/** Up to this many nodes, runs use the real codec and real signatures. */
const LARGEST_REAL_RUN = 100
/** Up to this many, networks are built by joins unless the scenario says otherwise. */
export const LARGEST_JOINED = 20_000

export interface NetworkFlags extends CommonFlags {
  tables?: 'joined' | 'prefilled'
}

export function tablesOption (byDefault: string): Option {
  return new Option('--tables <how>', `build the network by real joins, or start with full tables (default: ${byDefault})`).choices(['joined', 'prefilled'])
}

export function newSimulation ({ nodes, seed, rtt }: CommonFlags, init: Omit<SimulationInit, 'seed'> = {}): Simulation {
  return new Simulation({
    seed,
    latency: rtt === undefined ? undefined : readLatency(rtt),
    standIns: nodes > LARGEST_REAL_RUN ? 'signatures and codec' : undefined,
    ...init
  })
}

/** What a reader must know of how a run was made. */
export function methodOf (simulation: Simulation, tables: string, { rtt }: CommonFlags): Report {
  return { tables, standIns: simulation.init.standIns ?? 'none', roundTrips: rtt === undefined ? 'generated' : 'from file' }
}

/** Lets time pass, a stretch at a time. */
export async function pass (simulation: Simulation, durationMs: number, stage: string, progress: Progress, each?: () => void | Promise<void>): Promise<void> {
  for (let doneMs = 0; doneMs < durationMs; doneMs += seconds(1)) {
    await each?.()
    await simulation.run(Math.min(seconds(1), durationMs - doneMs))
    progress(stage, doneMs / durationMs)
  }
}

/** Fills the simulation with nodes, and lets them settle. */
export async function build (simulation: Simulation, flags: NetworkFlags, byDefault: 'joined' | 'prefilled', progress: Progress, initOf?: (i: number) => NodeInit): Promise<Report> {
  const { nodes, tables = byDefault } = flags
  if (tables === 'prefilled') {
    await prefill(simulation, nodes, initOf, fraction => progress('filling tables', fraction))
    await simulation.run(0)
  } else {
    await simulation.grow(nodes, { initOf, meanwhile: () => progress('joining', simulation.nodes.length / nodes) })
    // Long enough to sample the round trips of each entry's candidates.
    await pass(simulation, minutes(3), 'settling', progress)
  }
  return methodOf(simulation, tables, flags)
}
