import { Lifetime } from '@shingle/overlay'
import { isLive } from './claims/claims.ts'
import { ZoneCalls } from './client/zone-calls.ts'
import { Headroom } from './client/headroom.ts'
import { Reader } from './client/reader.ts'
import { Rows } from './client/rows.ts'
import { Writer } from './client/writer.ts'
import { hashesTo, isKey, keyOf, multihashOf } from './coding/key.ts'
import { InvalidBlockError } from './errors.ts'
import { isComplete } from './files/audit.ts'
import { Files } from './files/files.ts'
import { Disks } from './disk/disks.ts'
import { Host } from './host/host.ts'
import { LaneTable } from './host/lanes/lane-table.ts'
import { Peers } from './network/peers.ts'
import { rethrow } from './wire/refusal.ts'
import { Scout } from './network/scout.ts'
import { Terms } from './zones/terms.ts'
import { resolveSettings } from './settings.ts'
import { hostsOf, statusOf } from './survey/status.ts'
import { Repair } from './survey/repair.ts'
import { Survey } from './survey/survey.ts'
import { Locator } from './network/locator.ts'
import { ZoneMap } from './zones/zone-map.ts'
import type { Context } from './context.ts'
import type { FileParts } from './files/parts.ts'
import type { Audited } from './files/audit.ts'
import type { Ports } from './ports.ts'
import type { CoreOptions } from './settings.ts'
import type { BlockstoreStatus, StoreHost } from './survey/status.ts'
import type { RepairProgress, Repaired } from './survey/repair.ts'

const SETTLING_PAUSE_MS = 1000
const SETTLING_PAUSES = 15

/** One node of a block store, on any ports. Blocks are named by key: a multihash in hex. It runs once. */
export class StoreNode {
  readonly host: Host
  readonly files: Files
  private readonly context: Context
  private readonly peers: Peers
  private readonly scout: Scout
  private readonly locator: Locator
  private readonly rows: Rows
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
    const zoneCalls = new ZoneCalls(context, locator)
    const rows = this.rows = new Rows(context, peers, zoneCalls)
    const reader = this.reader = new Reader(context, peers, zoneCalls)
    const writer = this.writer = new Writer(context, { peers, locator, zoneCalls, headroom: new Headroom(context, peers, scout) })
    const survey = this.survey = new Survey(context, peers, scout, locator)
    const isSettled = async (): Promise<boolean> => (await survey.take()).unsettled.length === 0
    const checkBlock: FileParts['checkBlock'] = async (cid, block) => await this.checkBlock(keyOf(cid.multihash), block, `the CID ${cid}`)
    this.files = new Files(context, { peers, rows, reader, writer, isSettled, checkBlock })
    this.host = new Host(context, { peers, scout, locator, table, reader, writer, survey, files: this.files })
  }

  /** Reads the disk, and starts to answer requests. */
  async open (): Promise<void> {
    await this.host.restore().catch(rethrow)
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
    await this.checkBlock(key, block)
    await this.writer.put(key, block, [{ by: this.context.ports.id }], signal).catch(rethrow)
  }

  async get (key: string, signal?: AbortSignal): Promise<Uint8Array> {
    this.checkKey(key)
    return await this.reader.get(key, signal).catch(rethrow)
  }

  /** Helia skips the `put` of a block that `has` finds, so without a claim another node's `gc()` could remove a block that this one added. */
  async has (key: string, signal?: AbortSignal): Promise<boolean> {
    return isKey(key) && await this.writer.claim(key, [{ by: this.context.ports.id }], signal).catch(rethrow)
  }

  async delete (key: string, signal?: AbortSignal): Promise<void> {
    if (isKey(key)) await this.writer.delete(key, signal).catch(rethrow)
  }

  /** The blocks that this node claims. */
  async * keys (signal?: AbortSignal): AsyncGenerator<string> {
    try {
      for await (const { key, claims } of this.rows.scan({ by: this.context.ports.id }, signal)) if (isLive(claims[0])) yield key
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

  async repair (signal?: AbortSignal, onProgress?: (progress: RepairProgress) => void): Promise<Repaired & Audited & { status: BlockstoreStatus }> {
    const repaired = await new Repair(this.context, this.peers, this.survey, this.locator, signal).run(onProgress).catch(rethrow)
    const audited = await this.files.audit(signal).catch(rethrow)
    // The repair itself may have left hosts owing the same.
    const owing = [...(await this.survey.take()).answers].filter(([, { owesAudit }]) => owesAudit && isComplete(audited))
    await Promise.all(owing.map(async ([host]) => await this.peers.ask(host, { type: 'audit', audit: true })))
    // The lanes that it has replaced may still be being handed in.
    let status = await this.status()
    for (let pauses = 0; status.state === 'unknown' && status.founded && pauses < SETTLING_PAUSES; pauses++) {
      await this.context.lifetime.sleep(SETTLING_PAUSE_MS)
      status = await this.status()
    }
    return { ...repaired, ...audited, status }
  }

  private async checkBlock (key: string, block?: Uint8Array, name: string = 'the CID'): Promise<void> {
    this.checkKey(key)
    const isTrue = block === undefined || await hashesTo(key, block, this.context.settings.hashers) === true
    if (!isTrue) throw new InvalidBlockError(`The bytes do not hash to ${name} that they were put under`)
  }

  private checkKey (key: string): void {
    if (!isKey(key)) throw new InvalidBlockError('The CID\'s multihash is longer than 80 bytes')
    const { code } = multihashOf(key)
    if (!this.context.settings.hashers.some(hasher => hasher.code === code)) {
      throw new InvalidBlockError(`The CID's hash function 0x${code.toString(16)} is unknown, so the block cannot be checked. Add it to the hashers option`)
    }
  }
}
