import { SeededRandom } from '@shingle/sim'
import { Meter } from './meter.ts'
import type { Participant } from './participant.ts'
import type { Plan } from './plan.ts'

/** Behind relays a join is mostly waiting, so several can share the process. */
const RELAYED_AT_ONCE = 8

/** Real nodes in one process, all with one router. */
export class Network {
  /** Those that have joined and are not silent. */
  nodes: Participant[] = []
  readonly meter: Meter
  private readonly random: SeededRandom
  private created = 0

  constructor (readonly plan: Plan) {
    this.meter = new Meter(plan.nodes, plan.relayPorts !== undefined)
    this.random = new SeededRandom(plan.seed)
  }

  /** How many nodes may do unmeasured work together. */
  get atOnce (): number {
    return this.plan.relayPorts === undefined ? 1 : RELAYED_AT_ONCE
  }

  async growTo (size: number): Promise<void> {
    while (this.nodes.length < size) {
      const newcomers: Participant[] = []
      const count = Math.min(this.atOnce, size - this.nodes.length, Math.max(1, this.nodes.length))
      while (newcomers.length < count) newcomers.push(await this.create())
      await this.join(newcomers)
      await this.meter.quiet()
    }
  }

  /** Starts a node that knows nobody. */
  async create (): Promise<Participant> {
    const { plan, meter: { traffic } } = this
    const index = this.created++
    const name = `node ${plan.seed} ${index}`
    if (plan.router === 'hyperdht') return new (await import('./hyper-node.ts')).HyperNode(name, traffic)
    return await (await import('./libp2p-node.ts')).Libp2pNode.start(name, index, plan, traffic)
  }

  async join (newcomers: Participant[]): Promise<void> {
    await Promise.all(newcomers.map(node => node.join(this.nodes.length === 0 ? undefined : this.random.pick(this.nodes))))
    this.nodes.push(...newcomers)
  }

  silence (victims: Participant[]): void {
    this.nodes = this.nodes.filter(node => !victims.includes(node))
    for (const node of victims) node.silence()
  }
}
