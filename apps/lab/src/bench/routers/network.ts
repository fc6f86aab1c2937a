import { stop } from '@libp2p/interface'
import { SeededRandom } from '@shingle/sim'
import { createHost } from '../host.ts'
import { Meter } from './meter.ts'
import { hostOf } from './relay.ts'
import { routers } from './router.ts'
import { WireTap } from './wire-tap.ts'
import type { Plan } from './plan.ts'
import type { Router } from './router.ts'
import type { Libp2p } from '@libp2p/interface'

/** Behind relays a join is mostly waiting, so several can share the process. */
const RELAYED_AT_ONCE = 8
/** On a busy machine, the other joins can keep a handshake waiting until it times out. */
const DIAL_ATTEMPTS = 3

/** Real TCP nodes in one process, all with one router. */
export class Network {
  /** Those that have joined and are not silent. */
  nodes: Libp2p[] = []
  readonly meter: Meter
  readonly router: Router
  private readonly taps = new Map<Libp2p, WireTap>()
  private readonly random: SeededRandom

  constructor (readonly plan: Plan) {
    this.meter = new Meter(plan.nodes, plan.relayPorts !== undefined)
    this.router = routers[plan.router]
    this.random = new SeededRandom(plan.seed)
  }

  /** How many nodes may do unmeasured work together. */
  get atOnce (): number {
    return this.plan.relayPorts === undefined ? 1 : RELAYED_AT_ONCE
  }

  async growTo (size: number): Promise<void> {
    while (this.nodes.length < size) {
      const newcomers: Libp2p[] = []
      const count = Math.min(this.atOnce, size - this.nodes.length, Math.max(1, this.nodes.length))
      while (newcomers.length < count) newcomers.push(await this.create())
      await this.join(newcomers)
      await this.meter.quiet()
    }
  }

  /** Starts a node that knows nobody. */
  async create (): Promise<Libp2p> {
    const index = this.taps.size
    const tap = new WireTap(this.meter.traffic)
    const port = this.plan.relayPorts?.[index]
    const node = await createHost(`node ${this.plan.seed} ${index}`, {
      addresses: port === undefined
        ? { listen: ['/ip4/127.0.0.1/tcp/0'] }
        : { listen: [`/ip4/${hostOf(index)}/tcp/${port}`], announce: [`/ip4/127.0.0.1/tcp/${port}`] },
      connectionProtector: () => tap,
      connectionGater: { denyDialPeer: () => tap.silent },
      services: this.router.services()
    }, port === undefined ? undefined : hostOf(index))
    this.router.started?.(node)
    this.taps.set(node, tap)
    return node
  }

  /** Each dials one node of the network. The rest is up to its router. */
  async join (newcomers: Libp2p[]): Promise<void> {
    if (this.nodes.length > 0) await Promise.all(newcomers.map(node => introduce(node, this.random.pick(this.nodes))))
    this.nodes.push(...newcomers)
  }

  silence (victims: Libp2p[]): void {
    for (const [node, tap] of this.taps) tap.silent ||= victims.includes(node)
    this.nodes = this.nodes.filter(node => !victims.includes(node))
    // Nobody hears their goodbyes. Left running, they would spend the living nodes' CPU on finding everyone dead.
    for (const node of victims) stop(node.services.dht).catch(() => {})
  }
}

async function introduce (newcomer: Libp2p, contact: Libp2p): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await newcomer.dial(contact.getMultiaddrs())
      return
    } catch (cause) {
      if (attempt === DIAL_ATTEMPTS) throw new Error(`A new node failed ${attempt} times to dial its first contact. Is the machine overloaded?`, { cause })
    }
  }
}
