import { Lifetime } from '@shingle/overlay'
import { NotFoundError } from 'interface-store'
import { Errands } from './client/errand.ts'
import { ownKeys, ownStamp } from './client/own-keys.ts'
import { LOST, Reader } from './client/reader.ts'
import { Writer } from './client/writer.ts'
import { hashesTo, isKey, multihashOf, pointOf } from './coding/key.ts'
import { InvalidBlockError } from './errors.ts'
import { Disks } from './host/disks.ts'
import { Host } from './host/host.ts'
import { LaneTable } from './host/lane-table.ts'
import { Peers } from './network/peers.ts'
import { Refused } from './network/refusal.ts'
import { Scout } from './network/scout.ts'
import { Terms } from './network/terms.ts'
import { resolveSettings } from './settings.ts'
import { hostsOf, statusOf } from './status.ts'
import { Repair } from './survey/repair.ts'
import { Survey } from './survey/survey.ts'
import { Locator } from './zones/locator.ts'
import { ZoneMap } from './zones/zone-map.ts'
import type { Context } from './context.ts'
import type { Ports } from './ports.ts'
import type { CoreOptions } from './settings.ts'
import type { BlockstoreStatus, StoreHost } from './status.ts'
import type { RepairProgress, Repaired } from './survey/repair.ts'

function rethrow (error: unknown): never {
  throw error instanceof Refused ? error.toPublic() : error
}

/** One node of a block store, on any ports. Blocks are named by key: a multihash in hex. It runs once. */
export class StoreNode {
  readonly host: Host
  private readonly context: Context
  private readonly peers: Peers
  private readonly scout: Scout
  private readonly locator: Locator
  private readonly errands: Errands
  private readonly reader: Reader
  private readonly writer: Writer
  private readonly survey: Survey

  constructor (ports: Ports, options: CoreOptions) {
    const settings = resolveSettings(options)
    const zones = new ZoneMap(prefix => table.descriptorAt(prefix), zone => table.follow(zone))
    const lifetime = new Lifetime('The block store', ports.clock, error => ports.warn(error))
    const context = this.context = { ports, settings, zones, lifetime, terms: new Terms(settings), disks: new Disks(ports) }
    const table: LaneTable = new LaneTable(context)
    const peers = this.peers = new Peers(context, {
      load: () => this.host.load(),
      serve: async (from, request) => await this.host.serve(from, request),
      returned: peer => this.host.returned(peer)
    })
    const scout = this.scout = new Scout(context, peers)
    const locator = this.locator = new Locator(context, peers, scout, () => this.host.load())
    this.errands = new Errands(context, locator)
    this.reader = new Reader(context, peers)
    this.writer = new Writer(context, peers, locator, this.errands)
    this.survey = new Survey(context, peers, scout, locator)
    this.host = new Host(context, { peers, scout, locator, table, reader: this.reader, writer: this.writer, survey: this.survey })
  }

  /** Reads the disk, and starts to answer requests. */
  async open (): Promise<void> {
    await this.host.restore()
    this.peers.listen()
  }

  /** Starts the background work, once the transport can dial. */
  start (): void {
    this.host.start()
  }

  async stop (): Promise<void> {
    this.context.lifetime.end()
    await this.host.idle()
  }

  /** Introduces a peer that may be a host, or know some. */
  async meet (peer: string): Promise<void> {
    await this.context.lifetime.attempt(this.scout.visit([peer]))
  }

  async put (key: string, block: Uint8Array, signal?: AbortSignal): Promise<void> {
    this.checkKey(key)
    if (await hashesTo(key, block, this.context.settings.hashers) !== true) throw new InvalidBlockError('The bytes do not hash to the CID that they were put under')
    await this.writer.put(key, block, signal).catch(rethrow)
  }

  async get (key: string, signal?: AbortSignal): Promise<Uint8Array> {
    this.checkKey(key)
    const block = await this.errands.run(pointOf(key), signal, async zone => await this.reader.gather(zone, key)).catch(rethrow)
    if (block === undefined) throw new NotFoundError('The block is not in the store')
    if (block === LOST) throw new NotFoundError('The block is lost: too many of its fragments are damaged or missing')
    return block
  }

  async has (key: string, signal?: AbortSignal): Promise<boolean> {
    return isKey(key) && await this.writer.has(key, signal).catch(rethrow)
  }

  async claimStamp (key: string, signal?: AbortSignal): Promise<number | undefined> {
    return isKey(key) ? await ownStamp(this.context, this.peers, this.errands, key, signal).catch(rethrow) : undefined
  }

  nextStamp (): number {
    return this.writer.nextStamp()
  }

  async delete (key: string, signal?: AbortSignal): Promise<void> {
    if (isKey(key)) await this.writer.delete(key, signal).catch(rethrow)
  }

  async * keys (signal?: AbortSignal): AsyncGenerator<string> {
    try {
      yield * ownKeys(this.context, this.peers, this.errands, signal)
    } catch (error) {
      rethrow(error)
    }
  }

  async drain (signal?: AbortSignal, onProgress?: (lanesLeft: number) => void): Promise<void> {
    await this.host.drain(signal, onProgress).catch(rethrow)
  }

  async status (): Promise<BlockstoreStatus> {
    const status = statusOf(await this.survey.take(), this.context, this.peers)
    return { ...status, problem: status.problem ?? this.host.exclusion, host: this.host.status() }
  }

  async hosts (): Promise<StoreHost[]> {
    return hostsOf(await this.survey.take(), this.context, this.peers)
  }

  async repair (signal?: AbortSignal, onProgress?: (progress: RepairProgress) => void): Promise<Repaired> {
    return await new Repair(this.context, this.peers, this.survey, this.locator, signal).run(onProgress).catch(rethrow)
  }

  private checkKey (key: string): void {
    if (!isKey(key)) throw new InvalidBlockError('The CID\'s multihash is longer than 80 bytes')
    const { code } = multihashOf(key)
    if (!this.context.settings.hashers.some(hasher => hasher.code === code)) {
      throw new InvalidBlockError(`The CID's hash function 0x${code.toString(16)} is unknown, so the block cannot be checked. Add it to the hashers option`)
    }
  }
}
