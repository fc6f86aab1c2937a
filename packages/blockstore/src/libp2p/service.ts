import { hash } from 'node:crypto'
import { InvalidParametersError, NotStartedError, serviceCapabilities } from '@libp2p/interface'
import { SystemClock, systemRandom } from '@shingle/dht/system'
import { CustomProgressEvent } from 'progress-events'
import { rawCid } from '../coding/key.ts'
import { hosting } from '../hosting.ts'
import { resolveSettings } from '../settings.ts'
import { StoreNode } from '../store-node.ts'
import { allowList } from './allow-list.ts'
import { BlockCalls, unlessAborted } from './block-calls.ts'
import { openDisk } from './datastore-disk.ts'
import { threadedSha256 } from './hasher.ts'
import { RoutingDirectory } from './routing-directory.ts'
import { MAX_STREAMS, StreamTransport } from './stream-transport.ts'
import type { Hosting } from '../hosting.ts'
import type { RepairReport, ShingleBlockstore, ShingleBlockstoreInit } from '../interface.ts'
import type { OpenDisk } from '../ports.ts'
import type { CoreOptions } from '../settings.ts'
import type { BlockstoreStatus, StoreHost } from '../survey/status.ts'
import type { AbortOptions, Startable } from '@libp2p/interface'
import type { Libp2pComponents } from '@shingle/dht/host-libp2p'

export interface ShingleBlockstoreComponents extends Pick<Libp2pComponents, 'peerId' | 'datastore' | 'registrar' | 'connectionManager' | 'contentRouting' | 'logger'> {}

const MIN_SLOT_BYTES = 64 * 2 ** 10
const OLD_LIST = '/shingle-files/v1'

/** Gives a store node its ports, and ties its life to libp2p's. */
export class BlockstoreService extends BlockCalls implements ShingleBlockstore, Startable {
  readonly [Symbol.toStringTag] = '@shingle/blockstore'
  readonly [serviceCapabilities] = ['@shingle/blockstore']
  readonly [hosting]: Hosting = {
    files: async () => {
      const { node } = this
      await (this.oldListMoved ??= this.moveOldList(node).catch(error => {
        this.oldListMoved = undefined
        throw error
      }))
      return node.files
    },
    writes: () => this.running?.node.host.traffic.writes ?? 0
  }

  private readonly options: CoreOptions
  private readonly protocol: string
  private readonly prefix: string
  private running: { node: StoreNode, transport: StreamTransport, directory: RoutingDirectory, fragments: OpenDisk, topology: string, started: boolean } | undefined
  private oldListMoved: Promise<void> | undefined

  constructor (private readonly components: ShingleBlockstoreComponents, private readonly init: ShingleBlockstoreInit) {
    super()
    const allows = allowList(init?.allow)
    this.options = { ...init, allows, names: Array.isArray(init.allow) ? allows : undefined, everyHost: undefined }
    this.protocol = init.protocol ?? '/shingle/blockstore/1.0.0'
    this.prefix = init.datastorePrefix ?? '/shingle-blockstore'
    if (!/^(\/[\w.-]+)+$/.test(this.prefix)) throw new InvalidParametersError(`datastorePrefix must be a path such as /blocks, not ${JSON.stringify(this.prefix)}`)
    if (typeof (init.sync ?? true) !== 'boolean') throw new InvalidParametersError(`sync must be true or false, not ${JSON.stringify(init.sync)}`)
    const isSlotLargeEnough = (init.slotSize ?? Infinity) >= MIN_SLOT_BYTES
    if (!isSlotLargeEnough) throw new InvalidParametersError(`The slot size must be at least ${MIN_SLOT_BYTES} bytes, not ${init.slotSize}`)
    // A mistake shows when the node is created, not when it starts.
    resolveSettings(this.options)
  }

  async start (): Promise<void> {
    if (this.running !== undefined) return
    const { peerId, datastore, registrar, connectionManager, contentRouting, logger } = this.components
    const { sync = true } = this.init
    const fragments = openDisk(this.init.fragments ?? datastore, this.prefix, { sync, packs: true })
    const log = logger.forComponent('libp2p:shingle:blockstore')
    const transport = new StreamTransport(connectionManager, this.protocol, this.options.allows)
    const directory = new RoutingDirectory(contentRouting, connectionManager, this.protocol, log)
    const node = new StoreNode({
      id: peerId.toString(),
      clock: new SystemClock(),
      random: systemRandom,
      transport,
      directory,
      records: openDisk(datastore, this.prefix, { sync }),
      fragments,
      warn: error => log.error('%e', error)
    }, { ...this.options, hashers: [...this.options.hashers ?? [], threadedSha256] })
    await node.open().catch(async error => {
      await fragments.close()
      throw error
    })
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
    this.running = { node, transport, directory, fragments, topology, started: false }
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
    await running.fragments.close()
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
    return { ...counts, lost: lost.map(rawCid) }
  }

  async drain (options?: Parameters<ShingleBlockstore['drain']>[0]): Promise<void> {
    await unlessAborted(options?.signal, async () => await this.node.drain(options?.signal, lanesLeft => {
      options?.onProgress?.(new CustomProgressEvent('shingle:drain', { lanesLeft }))
    }))
  }

  private async moveOldList (node: StoreNode): Promise<void> {
    const { datastore, peerId } = this.components
    await node.files.moveOldList(openDisk(datastore, `${OLD_LIST}/${hash('sha256', `${peerId} ${this.protocol}`).slice(0, 16)}`, { sync: true }))
  }

  protected get node (): StoreNode {
    if (this.running === undefined) throw new NotStartedError('The block store is not running: start its libp2p node first')
    return this.running.node
  }
}
