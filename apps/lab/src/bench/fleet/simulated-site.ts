import { StandInSigner } from '@shingle/sim'
import { cidOf } from '../calls.ts'
import { keyOf } from '../host.ts'
import { PLACED_POLL_MS, PLACED_WITHIN_MS, isPlaced, nameOf, standingOf } from './site.ts'
import type { Site, Standing, Usage } from './site.ts'
import type { Sample } from '../statistics.ts'
import type { SimNode, Simulation } from '@shingle/sim'

export const sleepIn = ({ clock }: Simulation, delayMs: number): Promise<void> => new Promise(resolve => { clock.after(delayMs, resolve) })

/** The nodes of one process, with the same ids, in the simulator. */
export class SimulatedSite implements Site {
  private readonly nodes: Record<number, SimNode> = {}

  /** `signers` are every node's, by its number. The first site counts the dials of all. */
  constructor (private readonly simulation: Simulation, private readonly signers: StandInSigner[], private readonly isFirst: boolean) {}

  async start (node: number): Promise<string> {
    this.nodes[node] = await this.simulation.add({ signer: this.signers[node], contact: null })
    return this.nodes[node].id
  }

  async join (node: number, contact: string): Promise<number> {
    const { simulation, nodes: { [node]: { overlay } } } = this
    await overlay.introduce(contact, simulation.network.hosts.get(contact)?.announced, 'discovered')
    for (const deadline = simulation.clock.elapsed() + PLACED_WITHIN_MS; !isPlaced(overlay); await sleepIn(simulation, PLACED_POLL_MS)) {
      if (simulation.clock.elapsed() > deadline) throw new Error(`simulated node ${node} has not found its place`)
    }
    return overlay.status().peers.length
  }

  provide (node: number, key: string): Promise<Sample> {
    return this.timed(this.nodes[node].provide(cidOf(key).multihash.bytes).then(() => true))
  }

  async lookUp (node: number, key: string, provider: number): Promise<Sample & { hops: number }> {
    let hops = NaN
    const finding = this.nodes[node].findProviders(cidOf(key).multihash.bytes, { onEvent: event => { if (event.type === 'answer') hops = event.hops } }, 1)
    return { ...await this.timed(finding.then(([id]) => id === this.signers[provider].id)), hops }
  }

  async standings (): Promise<Standing[]> {
    return Object.entries(this.nodes).map(([node, { overlay }]) => standingOf(Number(node), overlay))
  }

  async usage (): Promise<Usage> {
    return { dials: this.isFirst ? this.simulation.network.dials : 0 }
  }

  async kill (): Promise<void> {
    for (const node of Object.values(this.nodes)) this.simulation.crash(node, 'refusing')
  }

  private async timed (call: Promise<boolean>): Promise<Sample> {
    const { clock } = this.simulation
    const startedAt = clock.elapsed()
    return { succeeded: await call.catch(() => false), durationMs: clock.elapsed() - startedAt }
  }
}

/** With the ids, and so the positions, of the real fleet. */
export function signersFor (seed: number, nodes: number): Promise<StandInSigner[]> {
  return Promise.all(Array.from({ length: nodes }, async (_, node) => new StandInSigner((await keyOf(nameOf(seed, node))).publicKey.raw)))
}
