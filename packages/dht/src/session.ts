import { AbortError } from '@libp2p/interface'
import { Alarm, Cancellation, checkVerify, KeySigner, Overlay } from '@shingle/overlay'
import { DatastoreStore } from './datastore.ts'
import { guarded } from './level-guard.ts'
import { Introductions } from './introductions.ts'
import { progressEvent } from './progress.ts'
import { onAbort, sharedController } from './signals.ts'
import { SystemClock, systemRandom } from './system.ts'
import { Topics } from './topics.ts'
import { StreamTransport } from './transport.ts'
import type { ShingleDHT, ShingleOptions } from './interface.ts'
import type { ShingleMetrics } from './metrics.ts'
import type { ShingleDHTComponents } from './components.ts'
import type { Logger } from '@libp2p/interface'
import type { Call, Config, Mode, OverlayOptions } from '@shingle/overlay'

/** libp2p does not always say when the host's addresses change. */
const CHECK_ADDRESSES_MS = 3000
/** A peer is identified a little before its link opens. */
const LINK_OPENS_MS = 250

export interface SessionInit extends Pick<OverlayOptions, 'validators' | 'selectors'> {
  config: Config
  datastorePrefix: string
  log: Logger
  metrics: ShingleMetrics | undefined
  events: Pick<ShingleDHT, 'safeDispatchEvent'>
}

/** The overlay with libp2p behind its ports, from one start to the next stop. */
export class Session {
  readonly overlay: Overlay
  readonly clock = new SystemClock()
  readonly stopped = new Cancellation()
  readonly topics: Topics
  private readonly store: DatastoreStore
  private readonly transport: StreamTransport
  private readonly introductions: Introductions
  private readonly listeners = sharedController()
  private told: { standing: 'joined' | 'cut-off' | undefined, mode: Mode | undefined } = { standing: undefined, mode: undefined }
  private topology: string | undefined = undefined

  constructor (private readonly components: ShingleDHTComponents, private readonly init: SessionInit) {
    const { config, log, metrics, validators, selectors } = init
    this.store = new DatastoreStore(guarded(components.datastore), init.datastorePrefix, config.protocol)
    this.transport = new StreamTransport(components, config, this.clock, log)
    this.overlay = new Overlay({
      config,
      validators,
      selectors,
      ports: { clock: this.clock, random: systemRandom, signer: new KeySigner(components.privateKey), store: this.store, transport: this.transport },
      observer: {
        log: message => log('%s', message),
        warn: message => log.error('%s', message),
        fault: error => log.error('unexpected error - %e', error),
        refused: code => metrics?.refused(code),
        detoured: () => metrics?.detoured()
      }
    })
    this.introductions = new Introductions(config.protocol, this.overlay, this.transport, log)
    this.topics = new Topics(components, this.overlay, this.transport.connections, this.clock, config.protocol)
    const standingAlarm = new Alarm(this.clock, () => this.tellStanding())
    this.overlay.onStandingChange(() => standingAlarm.set(0))
  }

  get limits (): Config['limits'] {
    return this.init.config.limits
  }

  async start (): Promise<void> {
    // First, since discovery modules start beside us.
    this.introductions.listen(this.components, this.listeners.signal)
    await this.store.open()
    await this.overlay.start()
    this.told.mode = this.overlay.mode
    await this.transport.start()
  }

  /** Once libp2p listens and can dial. */
  async connect (): Promise<void> {
    const { events, registrar, connectionManager } = this.components
    const { signal } = this.listeners
    const { introductions, transport: { connections }, init: { config: { protocol } } } = this
    this.transport.own.changed.on(() => this.overlay.addressesChanged())
    this.watchAddresses()
    events.addEventListener('peer:identify', ({ detail: { peerId, protocols, observedAddr } }) => {
      if (observedAddr === undefined || !protocols.includes(protocol)) return
      if (this.transport.own.seenAt(peerId.toString(), observedAddr)) this.clock.after(LINK_OPENS_MS, () => this.checkAddresses())
    }, { signal })
    for (const change of ['self:peer:update', 'transport:listening', 'transport:close'] as const) events.addEventListener(change, () => this.checkAddresses(), { signal })
    // A call may come straight after the dial, so a first peer is greeted without waiting for identify.
    events.addEventListener('connection:open', ({ detail }) => {
      if (!this.overlay.joined || !this.transport.isLinked) introductions.connected(detail)
      this.topics.connected(detail)
      connections.opened(detail)
    }, { signal })
    events.addEventListener('connection:close', ({ detail }) => connections.closed(detail), { signal })
    for (const connection of connectionManager.getConnections()) connections.opened(connection)
    this.topology = await registrar.register(protocol, { notifyOnLimitedConnection: true, onConnect: (_peer, connection) => introductions.connected(connection) })
    for (const connection of connectionManager.getConnections()) introductions.connected(connection)
    await this.overlay.rejoin()
    await introductions.recall(this.components)
  }

  async stop (): Promise<void> {
    this.stopped.cancel(new AbortError('The node has stopped'))
    this.listeners.abort()
    if (this.topology !== undefined) this.components.registrar.unregister(this.topology)
    try {
      await this.topics.stop()
      await this.overlay.stop()
    } finally {
      await this.transport.stop().finally(() => this.clock.stop())
    }
  }

  /** Runs one call, which ends at once if its signal aborts or the node stops. */
  async run<T> (options: ShingleOptions, work: (call: Call) => Promise<T>): Promise<T> {
    const { call, end } = this.begin(options)
    try {
      return await call.cancellation.race(work(call))
    } finally {
      end()
    }
  }

  /** The same for a stream of results. Leaving the loop ends the work too. */
  async * iterate<T> (options: ShingleOptions, work: (call: Call) => AsyncIterator<T>): AsyncGenerator<T> {
    const { call, end } = this.begin(options)
    try {
      const results = work(call)
      for (;;) {
        call.cancellation.throwIfCancelled()
        const next = await call.cancellation.race(results.next())
        if (next.done === true) return
        yield next.value
      }
    } finally {
      end()
      call.cancellation.cancel()
    }
  }

  private begin ({ signal, verify, useCache, useNetwork, onProgress }: ShingleOptions): { call: Call, end(): void } {
    signal?.throwIfAborted()
    checkVerify(verify)
    const { metrics, log } = this.init
    const cancellation = new Cancellation()
    const onStop = (): void => cancellation.cancel(this.stopped.reason)
    const forgetSignal = signal == null ? undefined : onAbort(signal, () => cancellation.cancel(signal.reason))
    this.stopped.on(onStop)
    const onEvent: Call['onEvent'] = event => {
      metrics?.lookup(event)
      try {
        onProgress?.(progressEvent(event))
      } catch (error) {
        // Calls share batches, and one caller's listener must not fail the others.
        log.error('onProgress threw - %e', error)
      }
    }
    return {
      call: { cancellation, verify, fresh: useCache === false, local: useNetwork === false, trace: onProgress !== undefined, onEvent },
      end: () => {
        forgetSignal?.()
        this.stopped.off(onStop)
      }
    }
  }

  private tellStanding (): void {
    const { overlay: { joined, cutOff: reason, mode }, told, init: { events } } = this
    if (this.stopped.cancelled) return
    this.told = { standing: joined ? 'joined' : reason === undefined ? told.standing : 'cut-off', mode }
    if (this.told.standing !== told.standing) events.safeDispatchEvent(joined ? 'joined' : 'cut-off', { detail: joined ? undefined : { reason } })
    if (told.mode !== undefined && mode !== told.mode) events.safeDispatchEvent('mode', { detail: { mode } })
  }

  private watchAddresses (): void {
    this.checkAddresses()
    // Being cut off also follows from time passing.
    this.tellStanding()
    this.clock.after(CHECK_ADDRESSES_MS, () => this.watchAddresses())
  }

  private checkAddresses (): void {
    const { transport, overlay, init: { log } } = this
    transport.own.check()
    const viewer = transport.own.nextToAsk(id => transport.has(id))
    if (viewer !== undefined) overlay.askForDialBack(viewer).catch((error: unknown) => log.error('could not ask for a dial-back - %e', error))
  }
}
