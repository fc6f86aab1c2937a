import { multiaddr } from '@multiformats/multiaddr'
import { AddressRace, Cancellation } from '@shingle/overlay'
import { endsAtRelay, relayOf, withPeerId } from './addresses.ts'
import { onAbort } from './signals.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { Connection, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Attempt, Clock } from '@shingle/overlay'

/** Makes new connections. libp2p tries a peer's addresses one at a time and merges dials to one peer, so we race them through its transports. */
export class Dialler {
  private readonly race: AddressRace
  private readonly dialled = new WeakSet<Connection>()
  private readonly dialling = new Map<string, number>()

  constructor (private readonly components: ShingleDHTComponents, clock: Clock) {
    this.race = new AddressRace(clock)
  }

  isOurs (connection: Connection): boolean {
    return this.dialled.has(connection)
  }

  isDialling (id: string): boolean {
    return this.dialling.has(id)
  }

  /** Whether we have a transport for an address, and a way to the relay that it names, if any. */
  canDial (address: Multiaddr): boolean {
    const { transportManager, connectionManager } = this.components
    if (isLookedUp(address) || transportManager === undefined) return true
    const relay = relayOf(address)
    if (relay === undefined) return transportManager.dialTransportForMultiaddr(address) != null
    const relayId = relay.getComponents().at(-1)?.value
    const isConnected = (): boolean => connectionManager.getConnections().some(({ remotePeer }) => remotePeer.toString() === relayId)
    const hasNoRoute = relay.getComponents().length <= 1
    return transportManager.dialTransportForMultiaddr(address) != null && (hasNoRoute || this.canDial(relay) || isConnected())
  }

  /** Relays come last. With `mayShare`, the first address joins any dial that libp2p is making to the peer. */
  async dial (peerId: PeerId, addresses: Multiaddr[], signal: AbortSignal, mayShare: boolean): Promise<Connection> {
    const { connectionGater } = this.components
    const id = peerId.toString()
    const known = [...new Map(addresses.map(address => [address.toString(), withPeerId(address, id)])).values()]
    const usable = known.filter(address => this.canDial(address))
    if (usable.length === 0) throw new Error(known.length === 0 ? 'no address is known' : 'no transport here can dial its addresses')
    if (await connectionGater?.denyDialPeer?.(peerId) === true) throw new Error('the connection gater forbids the dial')
    signal.throwIfAborted()

    const errors: unknown[] = []
    const note = (error: unknown): undefined => { errors.push(error) }
    const cancellation = new Cancellation()
    const forgetSignal = onAbort(signal, () => cancellation.cancel())
    this.count(id, 1)
    const connection = await this.race.run(id, {
      addresses: usable.filter(address => !endsAtRelay(address)).map(({ bytes }) => bytes),
      lastResorts: usable.filter(endsAtRelay).map(({ bytes }) => bytes),
      dial: (bytes, attempt) => this.dialOne(peerId, multiaddr(bytes), attempt, mayShare).catch(note),
      discard: late => { if (late.streams.every(({ protocol }) => protocol?.startsWith('/ipfs/id/') !== false)) late.abort(new Error('another address answered first')) }
    }, cancellation)
    this.count(id, -1)
    forgetSignal()
    if (connection !== undefined) return connection
    throw signal.aborted ? new Error('no address answered') : errors.length === 1 ? errors[0] : new AggregateError(errors, 'every address failed')
  }

  private async dialOne (peerId: PeerId, address: Multiaddr, attempt: Attempt, mayShare: boolean): Promise<Connection> {
    const { connectionManager, transportManager, connectionGater } = this.components
    const relayed = endsAtRelay(address) ? connectionManager.getConnections(peerId).find(({ status, direct }) => status === 'open' && !direct) : undefined
    if (relayed !== undefined && mayShare) return relayed
    const controller = new AbortController()
    attempt.on(() => controller.abort())
    const onProgress = ({ type }: { type: string }): void => { attempt.answered ||= type.startsWith('upgrader:') }
    const options = { signal: controller.signal, onProgress }
    const isQueued = transportManager === undefined || isLookedUp(address) || (mayShare && attempt.order === 0)
    if (!isQueued && await connectionGater?.denyDialMultiaddr?.(address) === true) throw new Error('the connection gater forbids the address')
    const connection = await (isQueued ? connectionManager.openConnection(address, { ...options, force: true }) : transportManager.dial(address, options))
    if (!connection.remotePeer.equals(peerId)) throw new Error('another peer answered')
    if (connection.direction === 'outbound') this.dialled.add(connection)
    return connection
  }

  private count (id: string, change: 1 | -1): void {
    const count = (this.dialling.get(id) ?? 0) + change
    if (count > 0) this.dialling.set(id, count)
    else this.dialling.delete(id)
  }
}

/** Only libp2p's own queue resolves these. */
function isLookedUp (address: Multiaddr): boolean {
  return address.getComponents()[0].name === 'dnsaddr'
}
