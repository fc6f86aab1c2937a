import { hash } from 'node:crypto'
import { InvalidParametersError, NotStartedError, serviceCapabilities } from '@libp2p/interface'
import { SystemClock, systemRandom } from '@shingle/dht/system'
import { CustomProgressEvent } from 'progress-events'
import { keyOf } from '../coding/key.ts'
import { hosting } from '../hosting.ts'
import { resolveSettings } from '../settings.ts'
import { StoreNode } from '../store-node.ts'
import { allowList } from './allow-list.ts'
import { BlockCalls, rawCid, unlessAborted } from './block-calls.ts'
import { openDisk } from './datastore-disk.ts'
import { RoutingDirectory } from './routing-directory.ts'
import { MAX_STREAMS, StreamTransport } from './stream-transport.ts'
import type { Hosting } from '../hosting.ts'
import type { RepairReport, ShingleBlockstore, ShingleBlockstoreInit } from '../interface.ts'
import type { CoreOptions } from '../settings.ts'
import type { BlockstoreStatus, StoreHost } from '../status.ts'
import type { AbortOptions, Startable } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'

export interface ShingleBlockstoreComponents extends Pick<Libp2pComponents, 'peerId' | 'datastore' | 'registrar' | 'connectionManager' | 'contentRouting' | 'logger'> {}

/** Gives a store node its ports, and ties its life to libp2p's. */
export class BlockstoreService extends BlockCalls implements ShingleBlockstore, Startable {
  readonly [Symbol.toStringTag] = '@shingle/blockstore'
  readonly [serviceCapabilities] = ['@shingle/blockstore']
  readonly [hosting]: Hosting = {
    claimStamp: async (cid, options) => await this.node.claimStamp(keyOf(cid.multihash), options?.signal),
    nextStamp: () => this.node.nextStamp(),
    writes: () => this.running?.node.host.traffic.writes ?? 0,
    openRecords: async prefix => {
      const { datastore, peerId } = this.components
      return await openDisk(datastore, `${prefix}/${hash('sha256', `${peerId} ${this.protocol}`).slice(0, 16)}`, true)
    }
  }

  private readonly options: CoreOptions
  private readonly protocol: string
  private readonly prefix: string
  private running: { node: StoreNode, transport: StreamTransport, directory: RoutingDirectory, topology: string, started: boolean } | undefined

  constructor (private readonly components: ShingleBlockstoreComponents, private readonly init: ShingleBlockstoreInit) {
    super()
    this.options = { ...init, allows: allowList(init?.allow), everyHost: undefined }
    this.protocol = init.protocol ?? '/shingle/blockstore/1.0.0'
    this.prefix = init.datastorePrefix ?? '/shingle-blockstore'
    if (!/^(\/[\w.-]+)+$/.test(this.prefix)) throw new InvalidParametersError(`datastorePrefix must be a path such as /blocks, not ${JSON.stringify(this.prefix)}`)
    if (typeof (init.sync ?? true) !== 'boolean') throw new InvalidParametersError(`sync must be true or false, not ${JSON.stringify(init.sync)}`)
    // A mistake shows when the node is created, not when it starts.
    resolveSettings(this.options)
  }

  async start (): Promise<void> {
    if (this.running !== undefined) return
    const { peerId, datastore, registrar, connectionManager, contentRouting, logger } = this.components
    const { fragments = datastore, sync = true } = this.init
    const log = logger.forComponent('libp2p:shingle:blockstore')
    const transport = new StreamTransport(connectionManager, this.protocol, this.options.allows)
    const directory = new RoutingDirectory(contentRouting, connectionManager, this.protocol, log)
    const node = new StoreNode({
      id: peerId.toString(),
      clock: new SystemClock(),
      random: systemRandom,
      transport,
      directory,
      records: await openDisk(datastore, this.prefix, sync),
      fragments: await openDisk(fragments, this.prefix, sync),
      warn: error => log.error('%e', error)
    }, this.options)
    await node.open()
    await registrar.handle(this.protocol, async (stream, connection) => await transport.accept(stream, connection), {
      maxInboundStreams: MAX_STREAMS,
      maxOutboundStreams: MAX_STREAMS
    })
    const topology = await registrar.register(this.protocol, {
      onConnect: peer => {
        directory.connected.add(peer.toString())
        void node.meet(peer.toString())
      },
      onDisconnect: peer => { directory.connected.delete(peer.toString()) }
    })
    this.running = { node, transport, directory, topology, started: false }
  }

  afterStart (): void {
    if (this.running === undefined || this.running.started) return
    this.running.started = true
    this.running.directory.start()
    this.running.node.start()
  }

  /** Before connections close, so that we do not take our own going for everyone else's. */
  async beforeStop (): Promise<void> {
    await this.stop()
  }

  async stop (): Promise<void> {
    const { running } = this
    if (running === undefined) return
    this.running = undefined
    const stopped = running.node.stop()
    running.directory.stop()
    running.transport.stop()
    this.components.registrar.unregister(running.topology)
    await this.components.registrar.unhandle(this.protocol)
    await stopped
  }

  async status (options?: AbortOptions): Promise<BlockstoreStatus> {
    return await unlessAborted(options?.signal, async () => await this.node.status())
  }

  async hosts (options?: AbortOptions): Promise<StoreHost[]> {
    return await unlessAborted(options?.signal, async () => await this.node.hosts())
  }

  async repair (options?: Parameters<ShingleBlockstore['repair']>[0]): Promise<RepairReport> {
    const { zones, zonesDone, lost, ...counts } = await unlessAborted(options?.signal, async () => await this.node.repair(options?.signal, progress => {
      options?.onProgress?.(new CustomProgressEvent('shingle:repair', progress))
    }))
    return { ...counts, lost: lost.map(rawCid), status: await this.status(options) }
  }

  async drain (options?: Parameters<ShingleBlockstore['drain']>[0]): Promise<void> {
    await unlessAborted(options?.signal, async () => await this.node.drain(options?.signal, lanesLeft => {
      options?.onProgress?.(new CustomProgressEvent('shingle:drain', { lanesLeft }))
    }))
  }

  protected get node (): StoreNode {
    if (this.running === undefined) throw new NotStartedError('The block store is not running: start its libp2p node first')
    return this.running.node
  }
}
