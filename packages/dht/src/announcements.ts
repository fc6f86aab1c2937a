import { peerIdFromString } from '@libp2p/peer-id'
import { backoffMs, BoundedMap, Emitter, sameBytes } from '@shingle/overlay'
import { atIp, ipOf, isIp6, isLoopback, isPublic, isRelayed, parseAddresses, seenIpOf, withoutPeerId } from './addresses.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { Connections } from './connections.ts'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Clock, OwnAddresses } from '@shingle/overlay'

/** An IP address that none of this many latest peers has seen us at is ours no longer. */
const VIEWERS = 32
/** One failure could be the other peer's fault. */
const FAILURES_TO_WITHDRAW = 3
/** Outside addresses of a NAT. A peer can name a false one, so those that most peers see are taken. */
const MAX_MAPPED = 2
const RETRY = { firstMs: 2000, slowestMs: 600_000 }

/** What dial-backs have shown of one IP address. */
interface Trial {
  isReached: boolean
  failures: number
  requests: number
  askAgainAt: number
}

const UNTRIED: Trial = { isReached: false, failures: 0, requests: 0, askAgainAt: 0 }

/** False for an address that has no IP, or goes through a relay. */
function isSeenAt (address: Multiaddr, passes: (ip: string) => boolean): boolean {
  const ip = seenIpOf(address)
  return ip !== undefined && passes(ip)
}

/**
 * Decides which addresses the node announces, and in what order. libp2p hides a public address until something confirms it, and
 * knows nothing of a NAT's outside. A node that may serve announces its public interfaces until dial-backs fail there, since a
 * network's first node has nobody to ask. Any other address is announced once a peer has dialled it.
 */
export class Announcements implements OwnAddresses {
  readonly changed = new Emitter()
  /** The IP address at which each peer sees us, the latest last. */
  private readonly sightings = new BoundedMap<string, string>(VIEWERS)
  private readonly trials = new BoundedMap<string, Trial>(2 * VIEWERS)
  /** What we have had libp2p announce, by address, and how to undo that. */
  private readonly confirmed = new Map<string, () => void>()
  private announced: Uint8Array[] | undefined = undefined

  constructor (
    private readonly components: ShingleDHTComponents,
    private readonly connections: Connections,
    private readonly clock: Clock,
    private readonly mayServe: boolean
  ) {}

  /** As last checked: libp2p works them out anew each time, which takes as long as a signature. */
  addresses (): Uint8Array[] {
    return this.announced ?? this.inOrder()
  }

  check (): void {
    this.confirm()
    const [before, now] = [this.announced, this.inOrder()]
    if (before !== undefined && sameBytes(before, now)) return
    this.announced = now
    if (before !== undefined) this.changed.emit()
  }

  stop (): void {
    for (const withdraw of this.confirmed.values()) withdraw()
  }

  /** Returns whether no other peer sees us there. */
  seenAt (peer: string, observed: Multiaddr): boolean {
    const ip = seenIpOf(observed)
    if (ip === undefined) return false
    const isNew = this.viewersOf(ip) === 0
    this.sightings.set(peer, ip)
    return isNew
  }

  /** A linked peer that sees us at an address which we do not announce, and whose turn it is to try it. */
  nextToAsk (isLinked: (peer: string) => boolean): string | undefined {
    const announced = new Set(parseAddresses(this.addresses()).map(ipOf))
    const isDue = (ip: string): boolean => !announced.has(ip) && !isLoopback(ip) && this.trialOf(ip).askAgainAt <= this.clock.elapsed()
    const [peer, ip] = [...this.sightings].findLast(([peer, ip]) => isDue(ip) && isLinked(peer)) ?? []
    if (ip === undefined || this.listening().length === 0) return undefined
    const trial = this.trialOf(ip)
    this.trials.set(ip, { ...trial, requests: trial.requests + 1, askAgainAt: this.clock.elapsed() + backoffMs(RETRY, trial.requests) })
    return peer
  }

  listening (): Uint8Array[] {
    return this.ports().map(({ bytes }) => bytes)
  }

  reached (peer: string, bytes: Uint8Array): boolean {
    const ip = parseAddresses([bytes]).map(seenIpOf).at(0)
    if (ip === undefined) return false
    this.sightings.set(peer, ip)
    this.trials.set(ip, { ...this.trialOf(ip), isReached: true, failures: 0 })
    this.check()
    // An address with no IP in it is a name, which may stand for this one.
    return parseAddresses(this.addresses()).some(address => !isRelayed(address) && ((ipOf(address) ?? ip) === ip || (isLoopback(ip) && isLoopback(ipOf(address)))))
  }

  notReached (peer: string): void {
    const ip = this.sightings.get(peer)
    if (ip === undefined) return
    const trial = this.trialOf(ip)
    this.trials.set(ip, { ...trial, failures: trial.failures + 1 })
    this.check()
  }

  async callFromOtherFamily (peer: string, addresses: Uint8Array[]): Promise<boolean> {
    const peerId = peerIdFromString(peer)
    const familiesOf = (ips: Array<string | undefined>): boolean[] => ips.filter(ip => ip !== undefined).map(isIp6)
    const used = familiesOf(this.components.connectionManager.getConnections(peerId).map(({ remoteAddr }) => seenIpOf(remoteAddr)))
    const unused = familiesOf(this.interfaces().map(ipOf).filter(ip => isPublic(ip ?? ''))).filter(family => !used.includes(family))
    const targets = parseAddresses(addresses).filter(address => isSeenAt(address, ip => isPublic(ip) && unused.includes(isIp6(ip))))
    return targets.length > 0 && await this.connections.attempt(async signal => await this.connections.dialler.dial(peerId, targets, signal, false)) !== undefined
  }

  private trialOf (ip: string): Trial {
    return this.trials.get(ip) ?? UNTRIED
  }

  private viewersOf (ip: string | undefined): number {
    return [...this.sightings.values()].filter(seen => seen === ip).length
  }

  private isProven (ip: string): boolean {
    const { isReached, failures } = this.trialOf(ip)
    return isReached && failures < FAILURES_TO_WITHDRAW
  }

  /** Where we listen, loopback aside. libp2p lists none if the application has named the addresses to announce. */
  private interfaces (): Multiaddr[] {
    const listeners = this.components.addressManager.getAddressesWithMetadata().filter(({ type }) => type === 'transport')
    return listeners.map(({ multiaddr }) => withoutPeerId(multiaddr)).filter(address => isSeenAt(address, ip => !isLoopback(ip)))
  }

  /** One interface for each family, port and transport. */
  private ports (): Multiaddr[] {
    return [...new Map(this.interfaces().map(address => [atIp(address, isIp6(ipOf(address) ?? '') ? '::' : '0.0.0.0').toString(), address])).values()]
  }

  private confirm (): void {
    const { addressManager } = this.components
    const wanted = new Map<string, () => () => void>()
    const interfaces = this.interfaces()
    for (const address of interfaces) {
      const ip = ipOf(address) ?? ''
      if (!isPublic(ip) || !(this.isProven(ip) || (this.mayServe && this.trialOf(ip).failures < FAILURES_TO_WITHDRAW))) continue
      wanted.set(address.toString(), () => {
        addressManager.confirmObservedAddr(address, { type: 'transport' })
        return () => addressManager.removeObservedAddr(address)
      })
    }
    const outside = [...new Set(this.sightings.values())].filter(ip => this.isProven(ip) && !isLoopback(ip) && !interfaces.some(address => ipOf(address) === ip))
    for (const ip of outside.sort((a, b) => this.viewersOf(b) - this.viewersOf(a)).slice(0, MAX_MAPPED)) {
      for (const inside of this.ports().filter(address => isIp6(ipOf(address) ?? '') === isIp6(ip))) wanted.set(`${inside} ${ip}`, () => this.map(inside, ip))
    }
    for (const [name, withdraw] of this.confirmed) {
      if (!wanted.has(name) && this.confirmed.delete(name)) withdraw()
    }
    for (const [name, announce] of wanted) {
      if (!this.confirmed.has(name)) this.confirmed.set(name, announce())
    }
  }

  private map (inside: Multiaddr, ip: string): () => void {
    const { addressManager } = this.components
    const [{ value: insideIp = '' }, { name, value }] = inside.getComponents()
    const mapping = [insideIp, Number(value), ip, Number(value), name === 'udp' ? 'udp' : 'tcp'] as const
    addressManager.addPublicAddressMapping(...mapping)
    addressManager.confirmObservedAddr(atIp(inside, ip), { type: 'ip-mapping' })
    return () => addressManager.removePublicAddressMapping(...mapping)
  }

  /** Lists are cut at the end and dialled from the start, so those most likely to work go first. */
  private inOrder (): Uint8Array[] {
    const rankOf = (address: Multiaddr): number => {
      const ip = seenIpOf(address)
      if (ip === undefined) return 2
      if (this.viewersOf(ip) === 0) return isPublic(ip) ? 2 : 4
      return isLoopback(ip) ? 3 : this.isProven(ip) ? 0 : 1
    }
    const ranked = this.components.addressManager.getAddresses().map(address => ({ bytes: withoutPeerId(address).bytes, rank: rankOf(address) }))
    return ranked.sort((a, b) => a.rank - b.rank).map(({ bytes }) => bytes)
  }
}
