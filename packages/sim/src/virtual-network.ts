import { decodeFrame, encodeFrame, fromText } from '@shingle/overlay'
import { Scheduled } from './virtual-clock.ts'
import type { Latency } from './latency.ts'
import type { VirtualClock } from './virtual-clock.ts'
import type { Frame, Transport, TransportListener } from '@shingle/overlay'

/** TCP, the choice of protocol, the Noise handshake and the muxer, then the stream. */
const DIAL_ROUND_TRIPS = 4.5
const DIAL_TIMEOUT_MS = 9000

/** One connection, shared by its two ends. A frame is lost if the end that it is going to has closed. */
class Wire {
  private openAtA = true
  private openAtB = true

  constructor (readonly a: Host, readonly b: Host, readonly delayMs: number) {}

  otherEnd (host: Host): Host {
    return host === this.a ? this.b : this.a
  }

  isOpenAt (host: Host): boolean {
    return host === this.a ? this.openAtA : this.openAtB
  }

  closeAt (host: Host): void {
    if (host === this.a) this.openAtA = false
    else this.openAtB = false
    host.wires.delete(this.otherEnd(host).id)
  }
}

class Delivery extends Scheduled {
  constructor (private readonly wire: Wire, private readonly from: Host, private readonly frame: Frame | Uint8Array | undefined) {
    super()
  }

  fire (): void {
    this.wire.otherEnd(this.from).arrive(this)
  }

  deliver (to: Host): void {
    const { wire, from, frame } = this
    if (!wire.isOpenAt(to)) {
      // As TCP answers data on a connection that it does not know with a reset.
      if (frame !== undefined) to.network.carry(wire, to, undefined)
    } else if (frame === undefined) {
      wire.closeAt(to)
      to.listener?.closed(from.id)
    } else {
      to.listener?.received(from.id, frame instanceof Uint8Array ? decodeFrame(frame) : frame)
    }
  }
}

/** A machine on the virtual network, and the transport port of the node on it. */
export class Host implements Transport {
  /** `silent` is switched off or unplugged. `refusing` has lost its process, so its kernel resets connections. */
  state: 'up' | 'silent' | 'refusing' = 'up'
  /** Hosts on different sides cannot reach each other. */
  side = 0
  /** False behind NAT: it can dial, but not be dialled. */
  reachable = true
  subnet: string | undefined = undefined
  /** Its node's limit, where that is not the network's. */
  frameBytes: number | undefined = undefined
  announced: Uint8Array[]
  listener: TransportListener | undefined = undefined
  readonly wires = new Map<string, Wire>()
  /** What arrives while the process is suspended. */
  private backlog: Delivery[] | undefined = undefined

  constructor (readonly network: VirtualNetwork, readonly id: string, readonly site: number, address: string) {
    this.announced = [fromText(address)]
  }

  listen (listener: TransportListener): void {
    this.listener = listener
  }

  addresses (): Uint8Array[] {
    return this.announced
  }

  async connect (peer: string): Promise<boolean> {
    if (this.wires.has(peer)) return true
    const other = await this.dial(peer)
    if (other !== undefined && !this.wires.has(peer)) this.attach(other)
    return this.wires.has(peer)
  }

  /** Opens a connection at once. */
  attach (other: Host): void {
    const wire = new Wire(this, other, this.network.delayMs(this, other))
    other.wires.get(this.id)?.closeAt(other)
    this.wires.set(other.id, wire)
    other.wires.set(this.id, wire)
  }

  send (peer: string, frame: Frame): void {
    const wire = this.wires.get(peer)
    if (wire === undefined || this.state !== 'up') return
    this.network.onSend?.(this, wire.otherEnd(this), frame)
    this.network.carry(wire, this, frame)
  }

  keep (): void {}

  close (peer: string): void {
    const wire = this.wires.get(peer)
    if (wire === undefined) return
    wire.closeAt(this)
    if (this.state !== 'silent') this.network.carry(wire, this, undefined)
  }

  async dialBack (peer: string): Promise<boolean> {
    return await this.dial(peer) !== undefined
  }

  subnetOf (peer: string): string | undefined {
    return this.wires.get(peer)?.otherEnd(this).subnet
  }

  shutDown (state: 'silent' | 'refusing'): void {
    this.state = state
    this.listener = undefined
    for (const peer of [...this.wires.keys()]) this.close(peer)
  }

  suspend (): void {
    this.backlog ??= []
  }

  resume (): void {
    const { backlog = [] } = this
    this.backlog = undefined
    for (const delivery of backlog) this.arrive(delivery)
  }

  arrive (delivery: Delivery): void {
    if (this.backlog !== undefined) this.backlog.push(delivery)
    else if (this.state !== 'silent') delivery.deliver(this)
  }

  /** Whether a frame sent now would be read. */
  hears (from: Host): boolean {
    return this.state === 'up' && this.side === from.side && this.backlog === undefined
  }

  private dial (peer: string): Promise<Host | undefined> {
    const { network } = this
    const other = network.hosts.get(peer)
    network.dials++
    const answers = (): boolean => other !== undefined && other.reachable && other.hears(this) && other.listener !== undefined && this.state === 'up'
    const refused = other?.state === 'refusing' && other.side === this.side
    const roundTripMs = other === undefined ? 0 : 2 * network.delayMs(this, other)
    const connects = answers() && DIAL_ROUND_TRIPS * roundTripMs < DIAL_TIMEOUT_MS
    const failsAfterMs = refused ? roundTripMs : DIAL_TIMEOUT_MS
    return new Promise(resolve => {
      network.clock.after(connects ? DIAL_ROUND_TRIPS * roundTripMs : failsAfterMs, () => resolve(connects && answers() ? other : undefined))
    })
  }
}

/** Carries frames between hosts, with the delays of a latency model. Bandwidth is not modelled. */
export class VirtualNetwork {
  readonly hosts = new Map<string, Host>()
  dials = 0
  /** For observers. */
  onSend: ((from: Host, to: Host, frame: Frame) => void) | undefined = undefined

  /** With `frameBytes`, frames go through the real codec, and one that is too large for either end is an error. */
  constructor (readonly clock: VirtualClock, readonly latency: Latency, private readonly frameBytes: number | undefined) {}

  /** Takes the place of any host that has the same id. */
  addHost (id: string, site: number): Host {
    const host = new Host(this, id, site, `site ${site} host ${id.slice(-6)} at ${this.clock.elapsed()}`)
    this.hosts.set(id, host)
    return host
  }

  delayMs (from: Host, to: Host): number {
    return Math.max(1, Math.round(this.latency.roundTripMs(from.site, to.site) / 2))
  }

  /** No frame closes the connection. */
  carry (wire: Wire, from: Host, frame: Frame | undefined): void {
    if (wire.otherEnd(from).side !== from.side) return
    const bytes = frame === undefined || this.frameBytes === undefined ? undefined : encodeFrame(frame)
    if (bytes !== undefined) {
      const limits = [from, wire.otherEnd(from)].map(host => host.frameBytes ?? this.frameBytes ?? 0)
      if (bytes.length > Math.min(...limits)) throw new RangeError(`A frame of ${bytes.length} bytes is over the limit`)
    }
    this.clock.schedule(wire.delayMs, new Delivery(wire, from, bytes ?? frame))
  }
}
