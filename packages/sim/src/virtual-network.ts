import { AddressRace, Cancellation, decodeFrame, encodeFrame, fromText, sameBytes } from '@shingle/overlay'
import { deadEnd } from './addresses.ts'
import { Scheduled } from './virtual-clock.ts'
import type { Latency } from './latency.ts'
import type { Line } from './line.ts'
import type { VirtualClock } from './virtual-clock.ts'
import type { Frame, Transport, TransportListener } from '@shingle/overlay'

/** TCP, the choice of protocol, the Noise handshake and the muxer, then the stream. */
const DIAL_ROUND_TRIPS = 4.5
const DIAL_TIMEOUT_MS = 9000
const NONE: Uint8Array[] = []

/** One connection, shared by its two ends. A frame is lost if the end that it is going to has closed. */
class Wire {
  private openAtA = true
  private openAtB = true
  /** When the last frame to each end arrives. None overtakes another. */
  private dueAtA = 0
  private dueAtB = 0
  /** An end has changed its address, so nothing gets through any more. */
  orphaned = false

  /** `a` dialled. */
  constructor (readonly a: Host, readonly b: Host, readonly delayMs: number) {}

  otherEnd (host: Host): Host {
    return host === this.a ? this.b : this.a
  }

  isOpenAt (host: Host): boolean {
    return host === this.a ? this.openAtA : this.openAtB
  }

  inTurn (to: Host, dueAt: number): number {
    return to === this.a ? (this.dueAtA = Math.max(this.dueAtA, dueAt)) : (this.dueAtB = Math.max(this.dueAtB, dueAt))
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
  /** It answers at all of these but the useless ones. */
  announced: Uint8Array[]
  /** And at these, of which it does not know. */
  forwarded = NONE
  /** Past this it refuses callers. */
  maxConnections = Infinity
  line: Line | undefined = undefined
  listener: TransportListener | undefined = undefined
  readonly wires = new Map<string, Wire>()
  /** What arrives while the process is suspended. */
  private backlog: Delivery[] | undefined = undefined
  private race: AddressRace | undefined = undefined

  constructor (readonly network: VirtualNetwork, readonly id: string, readonly site: number, address: string) {
    this.announced = [fromText(address)]
  }

  listen (listener: TransportListener): void {
    this.listener = listener
  }

  addresses (): Uint8Array[] {
    return this.announced
  }

  async connect (peer: string, addresses: Uint8Array[] = NONE): Promise<boolean> {
    if (this.wires.has(peer)) return true
    const other = await this.find(peer, addresses)
    if (other !== undefined && !this.wires.has(peer)) this.attach(other)
    return this.wires.has(peer)
  }

  hasRefused (peer: string): boolean {
    const other = this.network.hosts.get(peer)
    return other?.state === 'refusing' && other.isOpenTo(this)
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

  async dialBack (peer: string, addresses: Uint8Array[] = NONE): Promise<Uint8Array | undefined> {
    const found = await this.find(peer, addresses)
    return found === undefined ? undefined : found.addresses().at(-1) ?? new Uint8Array()
  }

  subnetOf (peer: string): string | undefined {
    return this.wires.get(peer)?.otherEnd(this).subnet
  }

  shutDown (state: 'silent' | 'refusing'): void {
    this.state = state
    this.listener = undefined
    for (const peer of [...this.wires.keys()]) this.close(peer)
  }

  /** Takes another address. Its connections die without a word to either end. */
  moveTo (addresses: Uint8Array[]): void {
    this.announced = addresses
    for (const wire of this.wires.values()) wire.orphaned = true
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

  /** Whether the two share a connection that still works. */
  isWiredTo (other: Host): boolean {
    const wire = this.wires.get(other.id)
    return wire !== undefined && wire === other.wires.get(this.id) && !wire.orphaned
  }

  /** Whether a dial from there would get through to this machine. */
  isOpenTo (from: Host): boolean {
    return this.reachable && this.side === from.side && this.network.blocks?.(from, this) !== true
  }

  /** Races the addresses with the shipped code. With none, the host is taken to know the right one. */
  private async find (peer: string, addresses: Uint8Array[]): Promise<Host | undefined> {
    const { clock } = this.network
    if (addresses.length <= 1) return await this.dialAt(peer, addresses.at(0))
    const deadline = new Cancellation()
    const timer = clock.after(DIAL_TIMEOUT_MS, () => deadline.cancel())
    const dial = (address: Uint8Array): Promise<Host | undefined> => this.dialAt(peer, address)
    return await (this.race ??= new AddressRace(clock)).run(peer, { addresses, dial }, deadline).finally(() => timer.cancel())
  }

  private dialAt (peer: string, address: Uint8Array | undefined): Promise<Host | undefined> {
    const { network } = this
    const other = network.hosts.get(peer)
    if (address === undefined || other === undefined) return this.dial(peer)
    const dead = deadEnd(address)
    if (dead === undefined && [...other.announced, ...other.forwarded].some(known => sameBytes([known], [address]))) return this.dial(peer)
    network.dials++
    return new Promise(resolve => { network.clock.after(dead === 'refusing' ? 2 * network.delayMs(this, other) : DIAL_TIMEOUT_MS, () => resolve(undefined)) })
  }

  private dial (peer: string): Promise<Host | undefined> {
    const { network } = this
    const other = network.hosts.get(peer)
    network.dials++
    const isOpen = (): boolean => other !== undefined && other.isOpenTo(this) && this.state === 'up'
    const isFull = other !== undefined && other.wires.size >= other.maxConnections
    const answers = (): boolean => isOpen() && other?.hears(this) === true && other.listener !== undefined
    const roundTripMs = other === undefined ? 0 : 2 * network.delayMs(this, other)
    const handshakeMs = DIAL_ROUND_TRIPS * roundTripMs + (other === undefined ? 0 : network.hindranceMs(this, other))
    const connects = answers() && !isFull && handshakeMs < DIAL_TIMEOUT_MS
    const failsAfterMs = isOpen() && (isFull || other?.state === 'refusing') ? roundTripMs : DIAL_TIMEOUT_MS
    return new Promise(resolve => {
      network.clock.after(connects ? handshakeMs : failsAfterMs, () => resolve(connects && answers() ? other : undefined))
    })
  }
}

/** Carries frames between hosts, with the delays of a latency model and of their lines. */
export class VirtualNetwork {
  readonly hosts = new Map<string, Host>()
  dials = 0
  /** A firewall: whether it stops dials from one host to another, and with them the connections that were made that way. */
  blocks: ((from: Host, to: Host) => boolean) | undefined = undefined
  /** For observers. */
  onSend: ((from: Host, to: Host, frame: Frame) => void) | undefined = undefined

  /** With `frameBytes`, frames go through the real codec, and one that is too large for either end is an error. */
  constructor (readonly clock: VirtualClock, readonly latency: Latency, private readonly frameBytes: number | undefined) {}

  /** Takes the place, and the addresses, of any host that has the same id. */
  addHost (id: string, site: number): Host {
    const host = new Host(this, id, site, `site ${site} host ${id.slice(-6)} at ${this.clock.elapsed()}`)
    const { announced, forwarded } = this.hosts.get(id) ?? host
    Object.assign(host, { announced, forwarded })
    this.hosts.set(id, host)
    return host
  }

  delayMs (from: Host, to: Host): number {
    return Math.max(1, Math.round(this.latency.roundTripMs(from.site, to.site) / 2))
  }

  /** What the two lines add to a handshake. */
  hindranceMs (from: Host, to: Host): number {
    let totalMs = 0
    for (const line of [from.line, to.line].filter(line => line !== undefined)) {
      for (let flight = 0; flight < DIAL_ROUND_TRIPS; flight++) totalMs += line.queueMs(this.clock.elapsed()) + line.stallMs(0, 2 * this.delayMs(from, to))
    }
    return totalMs
  }

  /** No frame closes the connection. */
  carry (wire: Wire, from: Host, frame: Frame | undefined): void {
    const to = wire.otherEnd(from)
    if (to.side !== from.side || wire.orphaned || this.blocks?.(wire.a, wire.b) === true) return
    const bytes = frame === undefined || this.frameBytes === undefined ? undefined : encodeFrame(frame)
    if (bytes !== undefined) {
      const limits = [from, to].map(host => host.frameBytes ?? this.frameBytes ?? 0)
      if (bytes.length > Math.min(...limits)) throw new RangeError(`A frame of ${bytes.length} bytes is over the limit`)
    }
    const now = this.clock.elapsed()
    let delayMs = wire.delayMs
    if (from.line !== undefined || to.line !== undefined) {
      const length = frame === undefined ? 0 : (bytes ?? encodeFrame(frame)).length
      delayMs += from.line?.transmit(length, now) ?? 0
      for (const { line } of [from, to]) delayMs += line?.stallMs(length, 2 * wire.delayMs) ?? 0
    }
    this.clock.schedule(wire.inTurn(to, now + Math.ceil(delayMs)) - now, new Delivery(wire, from, bytes ?? frame))
  }
}
