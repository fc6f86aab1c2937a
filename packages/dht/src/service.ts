import { NotFoundError, NotStartedError, contentRoutingSymbol, peerRoutingSymbol, serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { BoundedMap, checkNames, checkOption, fittedTo } from '@shingle/overlay'
import { TypedEventEmitter } from 'main-event'
import { CID } from 'multiformats/cid'
import { code as RAW } from 'multiformats/codecs/raw'
import { decode as decodeDigest } from 'multiformats/hashes/digest'
import { parseAddresses } from './addresses.ts'
import { bytesOf, idOf, keyOf } from './arguments.ts'
import { hosting, routersOf } from './hosting.ts'
import { ShingleMetrics } from './metrics.ts'
import { provideMany } from './provide-many.ts'
import { contentRouting, peerRouting } from './routing.ts'
import { Session } from './session.ts'
import type { AnyCID } from './arguments.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { Hosting } from './hosting.ts'
import type { Liveness, Provided, ProvideManyResult, ProvideOptions, ProviderChange, ShingleDHT, ShingleDHTInit, ShingleEvents, ShingleOptions, Topic, TopicOptions, ValueChange, Vouched } from './interface.ts'
import type { SessionInit } from './session.ts'
import type { AbortOptions, ContentRouting, PeerId, PeerInfo, PeerRouting, Provider, Startable } from '@libp2p/interface'
import type { Config, FoundPeer, Mode, Selector, Status, Validator } from '@shingle/overlay'

const PROVIDE_OPTIONS = ['ttlMs', 'signal', 'verify', 'useCache', 'useNetwork', 'onProgress', 'trace']

/** Translates between libp2p's types and the overlay's. */
export class ShingleService extends TypedEventEmitter<ShingleEvents> implements ShingleDHT, Startable {
  readonly [Symbol.toStringTag] = 'shingle'
  readonly [serviceCapabilities] = ['@libp2p/content-routing', '@libp2p/peer-routing']
  readonly [serviceDependencies] = ['@libp2p/identify']
  readonly [contentRoutingSymbol]: ContentRouting
  readonly [peerRoutingSymbol]: PeerRouting = peerRouting(this, (delayMs, options) => this.running.run(options, () => this.session.clock.sleep(delayMs)))
  readonly [hosting]: Hosting = { session: () => this.running, beforeStop: undefined }
  readonly validators: Record<string, Validator>
  readonly selectors: Record<string, Selector>
  private readonly init: SessionInit
  private readonly peerIds = new BoundedMap<string, PeerId>(1024)
  private session: Session
  private started = false

  constructor (private readonly components: ShingleDHTComponents, config: Config, init: ShingleDHTInit) {
    super()
    this[contentRoutingSymbol] = contentRouting(this, () => components.contentRouting)
    this.validators = { ...init.validators }
    this.selectors = { ...init.selectors }
    this.init = {
      config: fittedTo(components.connectionManager.getMaxConnections(), config, init),
      validators: this.validators,
      selectors: this.selectors,
      datastorePrefix: init.datastorePrefix ?? '/shingle',
      log: components.logger.forComponent(init.logPrefix ?? 'libp2p:shingle'),
      metrics: components.metrics == null ? undefined : new ShingleMetrics(components.metrics, init.metricsPrefix ?? 'shingle', () => this.status()),
      events: this
    }
    this.session = new Session(components, this.init)
    routersOf(components).push(this)
  }

  async start (): Promise<void> {
    if (this.started) return
    if (this.session.stopped.cancelled) this.session = new Session(this.components, this.init)
    this.started = true
    await this.session.start()
  }

  async afterStart (): Promise<void> {
    await this.session.connect()
  }

  /** The hand-over needs the connections, which libp2p closes in `stop`. */
  async beforeStop (): Promise<void> {
    await this.stop()
  }

  async stop (): Promise<void> {
    if (this[hosting].beforeStop !== undefined) await this[hosting].beforeStop()
    if (!this.started) return
    this.started = false
    await this.session.stop()
  }

  async provide (cid: AnyCID, options: ProvideOptions = {}): Promise<void> {
    checkNames('', options, PROVIDE_OPTIONS)
    await this.running.run(options, call => this.session.overlay.provide(keyOf(cid), call, options.ttlMs))
  }

  async provideMany<C extends AnyCID> (cids: Iterable<C> | AsyncIterable<C>, options: ProvideOptions = {}): Promise<ProvideManyResult<C>> {
    checkNames('', options, PROVIDE_OPTIONS)
    return await this.running.run(options, call => provideMany(this.session, cids, call, options))
  }

  async cancelReprovide (cid: AnyCID, options: ShingleOptions = {}): Promise<void> {
    await this.running.run(options, call => this.session.overlay.withdraw(keyOf(cid), call))
  }

  async * findProviders (cid: AnyCID, options: ShingleOptions = {}): AsyncGenerator<Provider & Vouched & Liveness> {
    for await (const found of this.running.iterate(options, call => this.session.overlay.findProviders(keyOf(cid), call))) {
      if (this.isPeer(found)) yield { ...this.peerInfo(found), routing: 'shingle' }
    }
  }

  async put (key: Uint8Array, value: Uint8Array, options: ShingleOptions = {}): Promise<void> {
    await this.running.run(options, call => this.session.overlay.put(bytesOf('key', key), bytesOf('value', value), call))
  }

  async get (key: Uint8Array, options: ShingleOptions = {}): Promise<Uint8Array> {
    return new Uint8Array(await this.running.run(options, call => this.session.overlay.get(bytesOf('key', key), call)))
  }

  async publish (name: string, value: Uint8Array, options: ShingleOptions = {}): Promise<void> {
    await this.running.run(options, call => this.session.overlay.publish(name, bytesOf('value', value), call))
  }

  async resolve (peerId: PeerId, name: string, options: ShingleOptions = {}): Promise<Uint8Array> {
    return new Uint8Array(await this.running.run(options, call => this.session.overlay.resolve(idOf(peerId), name, call)))
  }

  async unpublish (name: string, options: ShingleOptions = {}): Promise<void> {
    await this.running.run(options, call => this.session.overlay.unpublish(name, call))
  }

  async * provided (options: AbortOptions = {}): AsyncGenerator<Provided> {
    const { running: session } = this
    for await (const names of session.iterate(options, () => session.overlay.publishedNames())) {
      for (const name of names) yield { type: 'name', name }
    }
    for await (const keys of session.iterate(options, () => session.overlay.providedKeys())) {
      for (const key of keys) yield { type: 'cid', cid: CID.createV1(RAW, decodeDigest(key)) }
    }
  }

  async findPeer (peerId: PeerId, options: ShingleOptions = {}): Promise<PeerInfo & Vouched> {
    try {
      return this.peerInfo(await this.running.run(options, call => this.session.overlay.findPeer(idOf(peerId), call)))
    } catch (error) {
      if (options.useNetwork !== false || options.useCache === false || !(error instanceof NotFoundError)) throw error
      const { addresses } = await this.components.peerStore.get(peerId)
      return { id: peerId, multiaddrs: addresses.map(({ multiaddr }) => multiaddr) }
    }
  }

  async * getClosestPeers (key: Uint8Array, options: ShingleOptions = {}): AsyncGenerator<PeerInfo> {
    for (const found of await this.running.run(options, call => this.session.overlay.findCover(bytesOf('key', key), call))) {
      if (this.isPeer(found)) yield this.peerInfo(found)
    }
  }

  async * watchProviders (cid: AnyCID, options: ShingleOptions = {}): AsyncGenerator<ProviderChange> {
    const changes = this.running.iterate(options, call => this.session.overlay.watchProviders(keyOf(cid), call))
    for await (const change of this.untilEnded(changes, options)) {
      if (this.isPeer(change)) yield { type: change.type, ...this.peerInfo(change) }
    }
  }

  async * watchValue (key: Uint8Array, options: ShingleOptions = {}): AsyncGenerator<ValueChange> {
    const values = this.running.iterate(options, call => this.session.overlay.watchValue(bytesOf('key', key), call))
    for await (const value of this.untilEnded(values, options)) yield value === undefined ? { type: 'removed' } : { type: 'set', value: new Uint8Array(value) }
  }

  async joinTopic (name: string | Uint8Array, options: TopicOptions = {}): Promise<Topic> {
    const { running: session } = this
    return await session.topics.join(name, options, async work => await session.run({ signal: options.signal }, work))
  }

  getMode (): Mode {
    return this.started ? this.session.overlay.mode : this.init.config.mode === 'server' ? 'server' : 'client'
  }

  async setMode (mode: Mode | 'auto', options: AbortOptions = {}): Promise<void> {
    checkOption('mode', mode ?? null, ['client', 'server', 'auto'].includes(mode), '"client", "server" or "auto"')
    options.signal?.throwIfAborted()
    this.init.config.mode = mode
    if (this.started) await this.session.run(options, () => this.session.overlay.setMode(mode))
  }

  status (): Status {
    return this.session.overlay.status()
  }

  private get running (): Session {
    if (!this.started) throw new NotStartedError('The node is not started')
    return this.session
  }

  /** A watch has no other end, so an abort or a stop is not an error. */
  private async * untilEnded<T> (changes: AsyncIterable<T>, { signal }: AbortOptions): AsyncGenerator<T> {
    const { stopped } = this.session
    try {
      yield * changes
    } catch (error) {
      if (signal?.aborted !== true && !stopped.cancelled) throw error
    }
  }

  /** An id in a cover or a vouched record is hearsay, and may be no peer's. */
  private isPeer ({ id }: FoundPeer): boolean {
    try {
      return this.peerId(id).type !== 'url'
    } catch {
      return false
    }
  }

  private peerId (id: string): PeerId {
    const peerId = this.peerIds.get(id) ?? peerIdFromString(id)
    this.peerIds.set(id, peerId)
    return peerId
  }

  private peerInfo ({ id, addresses, vouchedBy, alive }: FoundPeer): PeerInfo & Vouched & Liveness {
    return {
      id: this.peerId(id),
      multiaddrs: parseAddresses(addresses),
      ...vouchedBy !== undefined && { vouchedBy: this.peerId(vouchedBy) },
      ...alive !== undefined && { alive }
    }
  }
}
