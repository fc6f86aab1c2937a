import { Refused } from '../network/refusal.ts'
import { HOSTS_HINT } from '../network/scout.ts'
import { Agreement } from '../zones/agreement.ts'
import { Copier } from './copier.ts'
import { Dispatch } from './dispatch.ts'
import { Intake } from './intake.ts'
import { LaneServer } from './lane-server.ts'
import { Mover } from './mover.ts'
import { Reconciler } from './reconciler.ts'
import { Restore } from './restore.ts'
import { Salvage } from './salvage.ts'
import { Shelf } from './shelf.ts'
import { Strays } from './strays.ts'
import { Traffic } from './traffic.ts'
import { Upkeep } from './upkeep.ts'
import type { LaneTable } from './lane-table.ts'
import type { Reader } from '../client/reader.ts'
import type { Writer } from '../client/writer.ts'
import type { Context } from '../context.ts'
import type { Body, Peers } from '../network/peers.ts'
import type { Scout } from '../network/scout.ts'
import type { HostStatus } from '../status.ts'
import type { Survey } from '../survey/survey.ts'
import type { Load, Reply } from '../wire/messages.ts'
import type { Locator } from '../zones/locator.ts'

const DRAIN_PAUSE_MS = 1000
const MAX_DRAIN_SETBACKS = 120
const MAX_NAMED_RECORDS = 20

interface Given {
  peers: Peers
  scout: Scout
  locator: Locator
  table: LaneTable
  reader: Reader
  writer: Writer
  survey: Survey
}

/** The side of a node that holds lanes. A node that offers no space has one too, with nothing in it. */
export class Host {
  readonly table: LaneTable
  readonly traffic: Traffic
  private readonly strays = new Strays()
  private readonly shelf: Shelf
  private readonly copier: Copier
  private readonly mover: Mover
  private readonly salvage: Salvage
  private readonly dispatch: Dispatch
  private readonly upkeep: Upkeep
  private damagedRecords: string[] = []

  constructor (private readonly context: Context, given: Given) {
    const { peers, reader } = given
    const { strays } = this
    const table = this.table = given.table
    const traffic = this.traffic = new Traffic(context.ports.clock)
    const shelf = this.shelf = new Shelf(context, table, strays)
    const copier = this.copier = new Copier(context, peers, shelf, reader)
    const mover = this.mover = new Mover(context, { ...given, shelf, agreement: new Agreement(context, peers) })
    const salvage = this.salvage = new Salvage(context, { ...given, shelf, strays })
    const parts = { ...given, strays, shelf, copier, mover, salvage, reconciler: new Reconciler(context, { peers, table, shelf, copier }) }
    this.dispatch = new Dispatch(context, { ...parts, traffic, lanes: new LaneServer(context, parts), intake: new Intake(context, parts) })
    this.upkeep = new Upkeep(context, parts)
  }

  get exclusion (): string | undefined {
    return this.upkeep.exclusion
  }

  async restore (): Promise<void> {
    this.damagedRecords = (await new Restore(this.context, this.table, this.strays).run()).slice(0, MAX_NAMED_RECORDS)
  }

  start (): void {
    if (this.load() === undefined) return
    this.context.ports.directory.announce(HOSTS_HINT)
    this.upkeep.start()
  }

  /** Resolves when nothing more is being written to disk. */
  async idle (): Promise<void> {
    await Promise.allSettled([this.shelf.idle(), this.table.saved()])
  }

  /** Undefined if this node is not a host. */
  load (): Load | undefined {
    const load = this.table.load()
    return load.slots > 0 || load.lanes > 0 || load.trouble !== '' || this.strays.size > 0 ? load : undefined
  }

  status (): HostStatus | undefined {
    const { table, strays, damagedRecords } = this
    const { capacity, used, lanes, slots, trouble } = table.load()
    if (capacity === 0 && lanes === 0 && strays.size === 0) return undefined
    const fragments = { ...this.copier.counts, damaged: this.shelf.damaged }
    return { capacity, used, lanes, slots, draining: table.draining, fragments, strays: strays.size, damagedRecords, ...trouble === '' ? {} : { trouble } }
  }

  /** Another host answers again, or has restarted. */
  returned (peer: string): void {
    this.upkeep.suspect(peer)
    this.salvage.hasten()
  }

  async serve (from: string, request: Body): Promise<Reply> {
    return await this.dispatch.serve(from, request)
  }

  /** Moves every lane to other hosts. If that fails, the host goes back into service. */
  async drain (signal?: AbortSignal, onProgress?: (lanesLeft: number) => void): Promise<void> {
    const { table } = this
    table.draining = true
    try {
      for (let setbacks = 0; table.load().lanes > 0;) {
        signal?.throwIfAborted()
        const before = table.load().lanes
        onProgress?.(before)
        await this.mover.drainOne().catch(async error => {
          const isFinal = !(error instanceof Refused) || ['store-full', 'not-allowed', 'mismatch'].includes(error.code)
          if (isFinal || ++setbacks > MAX_DRAIN_SETBACKS) throw error
          await this.context.lifetime.sleep(DRAIN_PAUSE_MS)
        })
        if (table.load().lanes < before) setbacks = 0
      }
    } catch (error) {
      table.draining = false
      throw error
    }
    this.context.ports.directory.withdraw(HOSTS_HINT)
    onProgress?.(0)
  }
}
