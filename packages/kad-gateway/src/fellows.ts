import { pbStream } from '@libp2p/utils'
import { withPeerId } from '@shingle/dht/hosting'
import { Alarm, backoffMs, BoundedMap, fromText } from '@shingle/overlay'
import { asBytes } from './addresses.ts'
import { REQUESTS } from './counts.ts'
import { KeptRecord } from './kept-record.ts'
import { KadMessage } from './wire/messages.ts'
import type { Addressed, Context } from './context.ts'
import type { Identities } from './identities.ts'
import type { PeerInfo } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** Every gateway vouches that it provides this. It is no multihash, so no content has it. */
export const GATEWAYS_KEY = fromText('/shingle/kad-gateways')

/** As many as a kad client sends a record to. */
const MAX_LIVE = 20
const MAX_KNOWN = 256
const CHECK_MS = 10_000
const ANSWER_MS = 5000
const RETRY = { firstMs: 250, slowestMs: 120_000 }

interface Fellow extends PeerInfo {
  isLive: boolean
  failures: number
  /** Infinity while it is being checked. */
  dueAt: number
}

/** The network's other gateways. A silent one costs a client five seconds, so we name only those that we are connected to, and that answer our pings. */
export class Fellows {
  private readonly known = new BoundedMap<string, Fellow>(MAX_KNOWN)
  private readonly alarm: Alarm

  constructor (private readonly context: Context, private readonly identities: Identities, private readonly signal: AbortSignal) {
    this.alarm = new Alarm(context.clock, () => this.checkDue())
  }

  /** Once libp2p listens and can dial. */
  start (): void {
    const { signal, context: { components: { events }, lifetime } } = this
    const entry = new KeptRecord(this.context, () => this.ourselves().addresses, () => this.enrol())
    entry.review()
    events.addEventListener('self:peer:update', () => entry.review(), { signal })
    events.addEventListener('peer:disconnect', ({ detail }) => this.doubt(detail.toString()), { signal })
    events.addEventListener('peer:connect', ({ detail }) => this.doubt(detail.toString()), { signal })
    lifetime.repeat(CHECK_MS, () => this.follow())
  }

  ourselves (): Addressed {
    const { peerId, addressManager } = this.context.components
    return { id: peerId.toString(), addresses: asBytes(addressManager.getAddresses()) }
  }

  /** Those that answer this protocol, or any of ours. */
  live (protocol?: string): Addressed[] {
    return [...this.known].flatMap(([id, { isLive }]) => {
      const identity = isLive ? this.identities.get(id) : undefined
      return identity !== undefined && (protocol === undefined || identity.protocols.includes(protocol)) ? [{ id, addresses: identity.addresses }] : []
    }).slice(0, MAX_LIVE)
  }

  private async enrol (): Promise<void> {
    const { overlay, run } = this.context
    let failure: Error | undefined
    await run(call => overlay.vouchForProvider(this.ourselves(), [GATEWAYS_KEY], call, (_keys, error) => { failure = error }))
    if (failure !== undefined) throw failure
  }

  private async follow (): Promise<void> {
    const { known, signal, context: { dht, components } } = this
    for await (const { type, id, multiaddrs, vouchedBy } of dht.watchProviders({ multihash: { bytes: GATEWAYS_KEY } } as CID, { signal })) {
      // Only a gateway's own word counts, and only if the router accepts its vouching.
      if (type === 'removed' || vouchedBy?.equals(id) !== true || id.equals(components.peerId)) known.delete(id.toString())
      else known.set(id.toString(), { id, multiaddrs, isLive: false, failures: 0, dueAt: 0 })
      this.alarm.set(0)
    }
  }

  private doubt (id: string): void {
    const fellow = this.known.get(id)
    if (fellow === undefined || fellow.dueAt === Infinity) return
    fellow.dueAt = this.context.clock.elapsed() + RETRY.firstMs
    this.alarm.set(RETRY.firstMs)
  }

  private checkDue (): void {
    const { clock, lifetime } = this.context
    const fellows = [...this.known.values()].sort((a, b) => a.failures - b.failures)
    let room = MAX_LIVE - fellows.filter(({ isLive, dueAt }) => isLive || dueAt === Infinity).length
    for (const fellow of fellows) {
      const waitMs = fellow.dueAt - clock.elapsed()
      if (waitMs > 0) this.alarm.set(waitMs)
      else if (fellow.isLive || room-- > 0) lifetime.background(this.check(fellow))
    }
  }

  private async check (fellow: Fellow): Promise<void> {
    fellow.dueAt = Infinity
    fellow.isLive = await this.ping(fellow).then(() => true, () => false)
    fellow.failures = fellow.isLive ? 0 : fellow.failures + 1
    fellow.dueAt = this.context.clock.elapsed() + (fellow.isLive ? CHECK_MS : backoffMs(RETRY, fellow.failures))
    this.alarm.set(0)
  }

  private async ping ({ id, multiaddrs }: PeerInfo): Promise<void> {
    const { components: { connectionManager }, config } = this.context
    const options = { signal: AbortSignal.timeout(ANSWER_MS) }
    const connection = connectionManager.getConnections(id).find(({ status, direct }) => status === 'open' && direct) ??
      await connectionManager.openConnection(multiaddrs.map(address => withPeerId(address, id.toString())), options)
    const stream = await connection.newStream(config.protocols, options)
    try {
      const messages = pbStream(stream, { maxDataLength: 1024 }).pb(KadMessage)
      await messages.write({ type: REQUESTS.indexOf('ping'), key: new Uint8Array(), closerPeers: [], providerPeers: [] }, options)
      await messages.read(options)
      await stream.close(options)
    } catch (error) {
      stream.abort(error as Error)
      throw error
    }
  }
}
