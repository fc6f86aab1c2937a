import { fromText, mix } from '@shingle/overlay'
import { Line, MemoryStore, SeededRandom, Simulation, minutes, uselessAddresses } from '@shingle/sim'
import type { OverlayOptions } from '@shingle/overlay'
import type { Host, NodeInit, SimNode } from '@shingle/sim'

const GEOMETRIES: Record<string, OverlayOptions> = {
  'one digit': {},
  'two digits': { dimensions: 2 },
  halving: { geometry: 'halving' },
  'halving with one link': { geometry: { type: 'halving', base: 4, links: 'one' } }
}

/** The first nodes: any host can dial them, and they always come back. Without such nodes, firewalls could rightly split the network for good. */
export const BACKBONE = 2

/** What a machine is like, whichever process runs on it. */
export interface Machine {
  role: 'server' | 'client' | 'behind NAT'
  site: number | undefined
  isBackbone: boolean
  line: Line | undefined
  useless: Uint8Array[]
  maxConnections: number | undefined
  clockOffsetMs: number
  /** The peer that its application joins through at every start, at the addresses in its settings. */
  bootstrap: { id: string, addresses: Uint8Array[] } | undefined
}

/** One seed's network: its geometry and firewalls, and machines that differ in every way that real ones do. */
export class World {
  readonly simulation: Simulation
  readonly description: string
  readonly machines = new Map<string, Machine>()
  /** Called for each process that starts. */
  onStart: ((node: SimNode) => void) | undefined = undefined
  private readonly hasSites: boolean
  private readonly hardship: number
  private moves = 0

  constructor (seed: number) {
    const random = new SeededRandom(seed).fork()
    const geometry = random.pick(['one digit', ...Object.keys(GEOMETRIES)])
    const firewalls = random.pick(['none', 'none', 'none', 'pairs', 'pairs', 'one-way', 'two sites'])
    this.hasSites = firewalls === 'two sites'
    this.hardship = random.pick([0, 0.1, 0.1, 0.3])
    this.description = `[${geometry}, firewalls: ${firewalls}, hardship ${this.hardship}]`
    this.simulation = new Simulation({ seed, standIns: seed % 4 === 0 ? 'signatures' : 'signatures and codec', options: GEOMETRIES[geometry] })
    const isChosen = (name: string, share: number): boolean => mix(seed, fromText(name)) % 1000 < 1000 * share
    const rules: Record<string, (from: Host, to: Host) => boolean> = {
      pairs: (from, to) => isChosen([from.id, to.id].sort().join(), 0.05),
      'one-way': (from, to) => isChosen(from.id + to.id, 0.15),
      'two sites': (from, to) => this.machineOf(from).site !== this.machineOf(to).site
    }
    if (firewalls === 'none') return
    const verdicts = new Map<string, Map<string, boolean>>()
    this.simulation.network.blocks = (from, to) => {
      const known = verdicts.get(from.id) ?? new Map<string, boolean>()
      const verdict = known.get(to.id) ?? (!this.machineOf(from).isBackbone && !this.machineOf(to).isBackbone && rules[firewalls](from, to))
      if (!known.has(to.id)) verdicts.set(from.id, known.set(to.id, verdict))
      return verdict
    }
  }

  machineOf ({ id }: { id: string }): Machine {
    return this.machines.get(id) as Machine
  }

  running (id: string): SimNode | undefined {
    return this.simulation.nodes.find(node => node.id === id)
  }

  /** Starts a new machine, which joins through any node that is meant to serve. */
  async add (): Promise<SimNode> {
    const { simulation, hardship } = this
    const { random } = simulation
    const has = (): boolean => random.fraction() < hardship
    const isBackbone = this.machines.size < BACKBONE
    const signer = await simulation.newSigner()
    const contact = random.sample(simulation.nodes.filter(node => this.machineOf(node).role === 'server'), 1).at(0)
    this.machines.set(signer.id, {
      isBackbone,
      role: isBackbone || random.fraction() < 0.8 ? 'server' : random.pick(['client', 'behind NAT'] as const),
      site: this.hasSites ? random.below(2) : undefined,
      line: has() ? new Line(random.fork(), random.pick([1000, 2000, Infinity]), random.pick([0, 0.02, 0.05])) : undefined,
      useless: has() ? uselessAddresses(random.pick([1, 2, 12]), random.pick(['silent', 'refusing'] as const)) : [],
      maxConnections: !isBackbone && has() && has() ? random.pick([20, 40]) : undefined,
      clockOffsetMs: Math.floor(minutes(30) * (2 * random.fraction() - 1)),
      bootstrap: contact === undefined ? undefined : { id: contact.id, addresses: contact.host.announced }
    })
    return this.started(await simulation.add({ ...this.initOf(signer.id, 0, true), signer }))
  }

  /** Starts a node's process again, on its side of any cut. */
  async restart (node: SimNode, wiped: boolean): Promise<SimNode> {
    const init = { ...this.initOf(node.id, node.host.side, false), store: wiped ? new MemoryStore() : node.store }
    return this.started(await this.simulation.restart(node, init))
  }

  move (node: SimNode): void {
    this.simulation.readdress(node, [...this.machineOf(node).useless, fromText(`moved ${this.moves++}`)])
  }

  private initOf (id: string, side: number, isNew: boolean): NodeInit {
    const { role, line, useless, maxConnections, clockOffsetMs } = this.machineOf({ id })
    return {
      contact: null,
      maxConnections,
      clockOffsetMs,
      options: role === 'client' ? { clientMode: true } : undefined,
      wrap: host => Object.assign(host, { side, line, reachable: role !== 'behind NAT', announced: isNew ? [...useless, ...host.announced] : host.announced })
    }
  }

  private started (node: SimNode): SimNode {
    const { bootstrap } = this.machineOf(node)
    this.onStart?.(node)
    if (bootstrap !== undefined) void node.overlay.introduce(bootstrap.id, bootstrap.addresses)
    return node
  }
}
