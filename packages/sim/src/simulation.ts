import { Overlay, distance, fittedTo, resolveConfig } from '@shingle/overlay'
import { assertSound } from '@shingle/overlay/internals'
import { generatedLatency } from './latency.ts'
import { MemoryStore } from './memory-store.ts'
import { NodeClock } from './node-clock.ts'
import { SeededRandom } from './seeded-random.ts'
import { StandInSigner, realSigner } from './signers.ts'
import { SimNode } from './sim-node.ts'
import { VirtualClock, seconds } from './virtual-clock.ts'
import { VirtualNetwork } from './virtual-network.ts'
import type { Latency } from './latency.ts'
import type { Host } from './virtual-network.ts'
import type { Config, Experiments, Observer, OverlayOptions, Signer, Transport } from '@shingle/overlay'

const MAX_CHECKED_NODES = 100
/** While a network is built it doubles in this time, so joins overlap more as it grows. */
const DOUBLING_MS = seconds(80)

export interface SimulationInit {
  seed: number
  options?: OverlayOptions
  experiments?: Experiments
  latency?: Latency
  /** For large runs: checksums in place of signatures, and frames handed over without being encoded. */
  standIns?: 'signatures' | 'signatures and codec'
}

export interface NodeInit {
  /** On top of the simulation's. */
  options?: OverlayOptions
  signer?: Signer
  store?: MemoryStore
  /** Whom to join through: by default any server, and with `null` nobody. */
  contact?: SimNode | null
  /** How far its wall clock is ahead. */
  clockOffsetMs?: number
  /** The host's limit, to which the node fits its links. */
  maxConnections?: number
  /** Sets up the host before the node starts, and may put something between the two. */
  wrap?(host: Host, node: () => SimNode): Transport
}

export interface GrowOptions {
  doublingMs?: number
  initOf?(i: number): NodeInit
  /** Called as time passes. */
  meanwhile?(): void
}

/** Runs unchanged overlay nodes on a virtual clock and network. It starts and stops them, and otherwise only watches. */
export class Simulation {
  readonly clock = new VirtualClock()
  readonly random: SeededRandom
  readonly network: VirtualNetwork
  /** The running nodes, in no particular order. */
  readonly nodes: SimNode[] = []
  readonly config: Config
  /** What nodes would tell an operator. */
  readonly warnings: string[] = []
  onDetour: ((point: number) => void) | undefined = undefined
  private readonly faults: unknown[] = []
  private readonly observer: Observer
  private readonly places = new Map<SimNode, number>()

  constructor (readonly init: SimulationInit) {
    this.random = new SeededRandom(init.seed)
    this.config = resolveConfig(init.options, [], init.experiments)
    this.network = new VirtualNetwork(this.clock, init.latency ?? generatedLatency(), init.standIns === 'signatures and codec' ? undefined : this.config.limits.frameBytes)
    this.observer = {
      log: () => {},
      warn: message => { if (this.warnings.length < 1000) this.warnings.push(message) },
      fault: error => { this.faults.push(error) },
      refused: () => {},
      detoured: point => this.onDetour?.(point)
    }
  }

  async newSigner (): Promise<Signer> {
    return this.init.standIns !== undefined ? new StandInSigner(this.random.bytes(32)) : await realSigner(this.random)
  }

  /** Starts a node, which joins as time passes. */
  async add (init: NodeInit = {}): Promise<SimNode> {
    const { random, network } = this
    const options = { ...this.init.options, ...init.options }
    const resolved = init.options === undefined ? this.config : resolveConfig(options, [], this.init.experiments)
    const config = init.maxConnections === undefined ? resolved : fittedTo(init.maxConnections, resolved, options)
    const signer = init.signer ?? await this.newSigner()
    const host = network.addHost(signer.id, network.hosts.get(signer.id)?.site ?? random.below(network.latency.sites))
    host.frameBytes = config.limits.frameBytes
    host.maxConnections = init.maxConnections ?? Infinity
    const ports = { clock: new NodeClock(this.clock), random: random.fork(), signer, store: init.store ?? new MemoryStore(), transport: init.wrap?.(host, () => node) ?? host }
    ports.clock.offsetMs = init.clockOffsetMs ?? 0
    const overlay = new Overlay({ config, ports, observer: this.observer, validators: { ...options.validators }, selectors: { ...options.selectors } })
    const node: SimNode = new SimNode(overlay, host, ports.clock, ports.store, signer)
    await overlay.start()
    await overlay.rejoin()
    if (init.contact !== null && this.nodes.length > 0) this.bootstrap(node, init.contact).catch(this.observer.fault)
    this.places.set(node, this.nodes.push(node) - 1)
    return node
  }

  /** Adds nodes by real joins until there are `count`. */
  async grow (count: number, { meanwhile, initOf, doublingMs = DOUBLING_MS }: GrowOptions = {}): Promise<void> {
    for (let owedMs = 0; this.nodes.length < count;) {
      await this.add(initOf?.(this.nodes.length))
      owedMs += Math.min(seconds(1), doublingMs / Math.LN2 / this.nodes.length)
      if (owedMs < 20) continue
      await this.run(Math.floor(owedMs))
      owedMs %= 1
      meanwhile?.()
    }
  }

  /** Throws if any node has met an unexpected error or, in a small network, if its state is unsound. */
  async run (durationMs: number, done?: () => boolean): Promise<void> {
    await this.clock.run(durationMs, done)
    if (this.faults.length > 0) throw this.faults[0]
    if (durationMs > 0 && this.nodes.length <= MAX_CHECKED_NODES) for (const { overlay } of this.nodes) assertSound(overlay.parts)
  }

  /** Lets time pass until the promise settles. */
  async settle<T> (promise: Promise<T>): Promise<T> {
    return await this.clock.settle(promise).finally(() => this.run(0))
  }

  /** Stops a node with no word to anyone. `silent` is a pulled plug; `refusing` is a killed process, whose connections reset. */
  crash (node: SimNode, state: 'silent' | 'refusing' = 'silent'): void {
    const place = this.places.get(node)
    if (place === undefined) return
    const last = this.nodes.pop() as SimNode
    if (last !== node) this.places.set(this.nodes[place] = last, place)
    this.places.delete(node)
    node.host.shutDown(state)
    node.clock.stopped = true
    node.overlay.parts.context.lifetime.end()
    node.ended.cancel(new Error('The node has stopped'))
  }

  /** Stops a node properly. Time must pass for the hand-over. */
  async leave (node: SimNode): Promise<void> {
    await node.ended.race(node.overlay.stop()).catch(() => {})
    this.crash(node, 'refusing')
  }

  /** Starts a stopped node again, with its identity and by default its store, and with no contact. */
  async restart (node: SimNode, init: NodeInit = {}): Promise<SimNode> {
    this.crash(node, 'refusing')
    return await this.add({ signer: node.signer, store: node.store, contact: null, ...init })
  }

  /** Freezes a node's process, as SIGSTOP does. Returns a function that wakes it. */
  suspend (node: SimNode): () => void {
    node.clock.suspend()
    node.host.suspend()
    return () => {
      node.clock.resume()
      node.host.resume()
    }
  }

  /** Cuts these nodes off from the rest. With none, heals the cut. */
  partition (side: readonly SimNode[]): void {
    for (const { host } of this.nodes) host.side = 0
    for (const { host } of side) host.side = 1
  }

  /** Gives a running node other addresses, as when its host changes network. */
  readdress (node: SimNode, addresses: Uint8Array[]): void {
    node.host.moveTo(addresses)
    node.overlay.addressesChanged()
  }

  isRunning (node: SimNode): boolean {
    return this.places.has(node)
  }

  anyNode (): SimNode {
    return this.random.pick(this.nodes)
  }

  /** The servers that count a point as theirs, nearest first. */
  coverOf (point: number): SimNode[] {
    return this.nodes.filter(node => node.overlay.parts.ring.covers(point)).sort((a, b) => distance(a.position, point) - distance(b.position, point))
  }

  /** As an application with a bootstrap list would: it tries another peer if the first does not answer. */
  private async bootstrap (node: SimNode, given: SimNode | undefined): Promise<void> {
    const pick = (): SimNode => {
      for (let picks = 0; picks < 20; picks++) {
        const other = this.anyNode()
        if (other !== node && other.serving && other.overlay.joined && other.host.side === node.host.side) return other
      }
      return this.nodes[0]
    }
    for (let tries = given === undefined ? 10 : 1; tries > 0 && !node.ended.cancelled; tries--) {
      const contact = given ?? pick()
      if (await node.overlay.introduce(contact.id, contact.host.announced)) return
    }
  }
}

/** A network of `nodes`, built by real joins and left to settle. */
export async function simulate (init: SimulationInit & { nodes: number, settleMs?: number }): Promise<Simulation> {
  const simulation = new Simulation(init)
  await simulation.grow(init.nodes)
  await simulation.run(init.settleMs ?? seconds(30))
  return simulation
}
