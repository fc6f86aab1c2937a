import { InvalidParametersError, serviceDependencies } from '@libp2p/interface'
import { hosting, routersOf, sharedController } from '@shingle/dht/hosting'
import { SystemClock } from '@shingle/dht/system'
import { Lifetime, within } from '@shingle/overlay'
import { Answers } from './answers.ts'
import { Clients } from './clients.ts'
import { Counts, registerGauges } from './counts.ts'
import { Fellows } from './fellows.ts'
import { Identities } from './identities.ts'
import { SecondIdentity } from './second-identity.ts'
import { Streams } from './streams.ts'
import type { Config } from './config.ts'
import type { Context } from './context.ts'
import type { KadGateway, KadGatewayComponents, KadGatewayStatus } from './interface.ts'
import type { Startable, StreamHandler } from '@libp2p/interface'
import type { Host } from '@shingle/dht/hosting'

/** How long a stop waits for queued keys to be stored. */
const LAST_KEYS_MS = 5000

interface Running {
  context: Context & { clock: SystemClock }
  listeners: AbortController
  clients: Clients
  fellows: Fellows
  second: SecondIdentity
  streams: Streams
}

/** Puts a gateway together at each start, and takes it apart before the router stops. */
export class KadGatewayService implements KadGateway, Startable {
  readonly [Symbol.toStringTag] = 'shingle-kad-gateway'
  readonly [serviceDependencies] = ['@libp2p/identify']
  private readonly counts: Counts
  private running: Running | undefined = undefined
  private stopping: Promise<void> | undefined = undefined

  constructor (private readonly components: KadGatewayComponents, private readonly config: Config) {
    this.counts = new Counts(components.metrics ?? undefined, config.metricsPrefix)
    if (components.metrics != null) registerGauges(components.metrics, config.metricsPrefix, () => this.status())
  }

  /** Before anything listens, so that a wrong set-up fails cleanly. */
  beforeStart (): void {
    this.findRouter()
  }

  /** All is done in `afterStart`, when the router is sure to be running. */
  start (): void {}

  async afterStart (): Promise<void> {
    const { components: { registrar }, config: { protocols, limits } } = this
    if (this.running !== undefined) return
    // Even as a client, kad-dht watches its protocol, and takes it from whoever has it.
    const taken = protocols.find(protocol => registrar.getTopologies(protocol).length > 0 || registrar.getProtocols().includes(protocol))
    if (taken !== undefined) throw new InvalidParametersError(`Another service, such as kadDHT(), uses ${taken} too. Take it out of this node`)
    const { fellows, second, streams, context } = this.running = this.assemble(this.findRouter())
    // Above our own limit, which is counted when it is reached.
    const options = { maxInboundStreams: 4 * limits.streams + 64 }
    const handler = (isToSecond: boolean): StreamHandler => (stream, { remotePeer }) => context.lifetime.background(streams.serve(stream, remotePeer, isToSecond))
    await second.start(handler(true), options)
    for (const protocol of protocols) await registrar.handle(protocol, handler(false), options)
    fellows.start()
  }

  async beforeStop (): Promise<void> {
    await this.stop()
  }

  async stop (): Promise<void> {
    if (this.running !== undefined) await (this.stopping ??= this.takeApart(this.running))
  }

  status (): KadGatewayStatus {
    const { clients, fellows } = this.running ?? {}
    return {
      protocols: [...this.config.protocols],
      clients: clients?.size ?? 0,
      gateways: fellows?.live().map(({ id }) => id) ?? [],
      queuedKeys: clients?.queuedKeys ?? 0,
      ...structuredClone(this.counts.totals)
    }
  }

  private findRouter (): Host {
    const { router } = this.config
    const hosts = routersOf(this.components).filter(host => router === undefined || host === serviceNamed(this.components, router))
    if (hosts.length === 1) return hosts[0]
    if (hosts.length > 1) throw new InvalidParametersError(`Option "router" must name the service to use, as the node has ${hosts.length} Shingle routers`)
    throw new InvalidParametersError(`kadGateway() needs shingleDHT() among the node's services${router === undefined ? '' : `, under the name "${router}"`}`)
  }

  private assemble (dht: Host): Running {
    const { components, config, counts } = this
    const session = dht[hosting].session()
    dht[hosting].beforeStop = () => this.stop()
    const clock = new SystemClock()
    const log = components.logger.forComponent('libp2p:shingle:kad')
    const lifetime = new Lifetime('The gateway', clock, error => log.error('unexpected error - %e', error))
    const run: Context['run'] = (work, signal) => session.run({ signal }, work)
    const context = { components, config, counts, clock, lifetime, log, dht, run, overlay: session.overlay, valueBytes: session.limits.valueBytes }

    const listeners = sharedController()
    const identities = new Identities(context, listeners.signal)
    const clients = new Clients(context, identities, listeners.signal)
    const fellows = new Fellows(context, identities, listeners.signal)
    const second = new SecondIdentity(context)
    return { context, listeners, clients, fellows, second, streams: new Streams(context, clients, new Answers(context, identities, clients, fellows, second)) }
  }

  private async takeApart ({ context: { clock, lifetime, log, overlay }, listeners, clients, second, streams }: Running): Promise<void> {
    for (const protocol of this.config.protocols) await this.components.registrar.unhandle(protocol)
    streams.abortAll()
    await second.stop()
    await within(clock, LAST_KEYS_MS, clients.emptied())
    if (clients.queuedKeys > 0) log.error('stopping with %d keys not stored', clients.queuedKeys)
    this.counts.drop('unstored', clients.queuedKeys)
    overlay.setHasGuests(false)
    lifetime.end()
    listeners.abort()
    clock.stop()
    this.running = this.stopping = undefined
  }
}

/** libp2p gives each service the others by name, and throws for a name that it lacks. */
function serviceNamed (components: object, name: string): unknown {
  try {
    return Reflect.get(components, name)
  } catch {
    return undefined
  }
}
