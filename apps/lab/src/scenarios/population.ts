import { hours, seconds } from '@shingle/sim'
import type { SeededRandom, SimNode, Simulation } from '@shingle/sim'

const DAY_MS = hours(24)

/** How nodes come and go. These are drawn from the figures in the papers, not from their traces. */
export interface ChurnModel {
  meanLifetimeMs: number
  /** The rate of deaths swings by this share of its mean over a day: a half makes it threefold. */
  swing: number
  /** The sigma of log-normal lifetimes. Without it they are exponential. */
  tail?: number
}

const IPFS_TAIL = 1.5

export const CHURN_MODELS = {
  gnutella: { meanLifetimeMs: hours(2.3), swing: 0.5 },
  corporate: { meanLifetimeMs: hours(37.7), swing: 0.5 },
  ipfs: { meanLifetimeMs: hours(0.38) * Math.exp(IPFS_TAIL ** 2 / 2), swing: 0, tail: IPFS_TAIL }
} satisfies Record<string, ChurnModel>

function poisson (random: SeededRandom, mean: number): number {
  let count = 0
  for (let sum = random.exponential(1); sum < mean; sum += random.exponential(1)) count++
  return count
}

/** Starts nodes and pulls their plugs. No node leaves with a word, and none comes back. */
export class Population {
  deaths = 0
  private readonly deathsDue = new Map<number, SimNode[]>()
  private readonly arrivedAt = new WeakMap<SimNode, number>()
  private second = 0

  /** The day begins at the mean rate, rising. The peak comes six hours in. */
  constructor (private readonly simulation: Simulation, private readonly model: ChurnModel, public size: number, private readonly startMs: number = 0) {
    // Those alive at a random moment are a sample of lifetimes weighted by length, each partly spent.
    for (const node of simulation.nodes) this.doom(node, () => simulation.random.fraction() * Math.exp((model.tail ?? 0) ** 2))
  }

  ageMs (node: SimNode): number {
    return this.simulation.clock.elapsed() - (this.arrivedAt.get(node) ?? 0)
  }

  /** One second's arrivals and deaths. */
  async step (): Promise<void> {
    const { simulation, model } = this
    const { random } = simulation
    const phase = 2 * Math.PI * (this.startMs + seconds(this.second)) / DAY_MS
    const rate = (lead: number): number => (1 + model.swing * Math.sin(phase + lead)) * seconds(1) / model.meanLifetimeMs
    const dying = model.tail === undefined
      ? Array.from({ length: poisson(random, rate(0) * simulation.nodes.length) }, () => simulation.anyNode())
      : this.deathsDue.get(this.second) ?? []
    this.deathsDue.delete(this.second++)
    for (const node of dying) simulation.crash(node)
    this.deaths += dying.length
    // Arrivals lead deaths, so the size swings too.
    for (let arrivals = poisson(random, rate(Math.PI / 6) * this.size); arrivals > 0; arrivals--) this.doom(await simulation.add(), () => 1)
  }

  private doom (node: SimNode, factor: () => number): void {
    this.arrivedAt.set(node, this.simulation.clock.elapsed())
    const { tail, meanLifetimeMs } = this.model
    if (tail === undefined) return
    const lifetimeMs = meanLifetimeMs * Math.exp(tail * this.simulation.random.normal() - tail ** 2 / 2) * factor()
    const second = this.second + Math.ceil(lifetimeMs / seconds(1))
    this.deathsDue.set(second, [...this.deathsDue.get(second) ?? [], node])
  }
}
