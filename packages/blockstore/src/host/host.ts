import { isRecordKey } from '../coding/key.ts'
import { Refused } from '../wire/refusal.ts'
import { HOSTS_HINT } from '../network/scout.ts'
import { laneCount } from '../settings.ts'
import { Agreement } from '../network/agreement.ts'
import { Auditor } from './recovery/auditor.ts'
import { Copier } from './transfer/copier.ts'
import { Dispatch } from './serving/dispatch.ts'
import { Intake } from './transfer/intake.ts'
import { LaneIndex } from './lanes/lane-index.ts'
import { LaneServer } from './serving/lane-server.ts'
import { Mover } from './transfer/mover.ts'
import { Reconciler } from './transfer/reconciler.ts'
import { Restore } from './recovery/restore.ts'
import { RowDisk } from './lanes/row-disk.ts'
import { Salvage } from './upkeep/salvage.ts'
import { Shelf } from './lanes/shelf.ts'
import { Strays } from './lanes/strays.ts'
import { Traffic } from './upkeep/traffic.ts'
import { Upkeep } from './upkeep/upkeep.ts'
import type { Message } from '../wire/message.ts'
import type { LaneTable } from './lanes/lane-table.ts'
import type { Reader } from '../client/reader.ts'
import type { Writer } from '../client/writer.ts'
import type { Context } from '../context.ts'
import type { Files } from '../files/files.ts'
import type { Peers } from '../network/peers.ts'
import type { Scout } from '../network/scout.ts'
import type { HostStatus } from '../survey/status.ts'
import type { Survey } from '../survey/survey.ts'
import type { Load, Reply } from '../wire/messages.ts'
import type { Locator } from '../network/locator.ts'

const DRAIN_PAUSE_MS = 1000
const MAX_DRAIN_SETBACKS = 120
/** How long a drain waits for other hosts to show one more of its strays. */
const MAX_STRAY_PASSES = 30

interface Given {
  peers: Peers
  scout: Scout
  locator: Locator
  table: LaneTable
  reader: Reader
  writer: Writer
  survey: Survey
  files: Files
}

/** The side of a node that holds lanes. A node that offers no space has one too, with nothing in it. */
export class Host {
  readonly table: LaneTable
  readonly traffic: Traffic
  private readonly strays = new Strays()
  private readonly index: LaneIndex
  private readonly auditor: Auditor
  private readonly shelf: Shelf
  private readonly copier: Copier
  private readonly mover: Mover
  private readonly salvage: Salvage
  private readonly dispatch: Dispatch
  private readonly upkeep: Upkeep

  constructor (private readonly context: Context, given: Given) {
    const { strays } = this
    const table = this.table = given.table
    const traffic = this.traffic = new Traffic(context.ports.clock)
    const rows = new RowDisk(context)
    const index = this.index = new LaneIndex(context, table, rows, strays)
    const auditor = this.auditor = new Auditor(context, table, given.files)
    // With one lane, no other can supply a claim that was lost.
    index.onDamage = () => laneCount(context.terms.charter) === 1 && auditor.owe()
    const disk = { ...given, rows, index, auditor, strays, shelf: this.shelf = new Shelf(context, table, index, strays) }
    const copier = this.copier = new Copier(context, disk)
    const mover = this.mover = new Mover(context, { ...disk, agreement: new Agreement(context, given.peers) })
    const salvage = this.salvage = new Salvage(context, disk)
    const parts = { ...disk, copier, mover, salvage, traffic, reconciler: new Reconciler(context, { ...disk, copier }) }
    this.dispatch = new Dispatch(context, { ...parts, lanes: new LaneServer(context, parts), intake: new Intake(context, parts) })
    this.upkeep = new Upkeep(context, parts)
  }

  get exclusion (): string | undefined {
    return this.upkeep.exclusion
  }

  async restore (): Promise<void> {
    const { context, strays } = this
    await new Restore(context, this.table, this.index, strays).run()
    if (context.ports.clock.now() < strays.adriftUntil || strays.all().some(({ key }) => isRecordKey(key))) this.auditor.owe()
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
    const { table, strays, index: { damaged: damagedRecords } } = this
    const { capacity, used, lanes, slots, trouble } = table.load()
    if (capacity === 0 && lanes === 0 && strays.size === 0) return undefined
    const fragments = { ...this.copier.counts, damaged: this.shelf.damaged }
    return { capacity, used, lanes, slots, draining: table.draining, fragments, strays: strays.size, damagedRecords, ...trouble === '' ? {} : { trouble } }
  }

  /** Another host answers again, or has restarted. */
  returned (peer: string): void {
    this.upkeep.suspect(peer)
    this.salvage.hasten()
    this.auditor.hasten()
  }

  async serve (from: string, request: Message): Promise<Reply> {
    return await this.dispatch.serve(from, request)
  }

  /** Resolves once other hosts have shown that they hold all that this one had. If that fails, the host goes back into service. */
  async drain (signal?: AbortSignal, onProgress?: (lanesLeft: number) => void): Promise<void> {
    const { table, context: { disks, ports } } = this
    table.draining = true
    try {
      await this.shedLanes(signal, onProgress)
      await this.shedStrays(signal)
      await disks.refuseIfAway()
    } catch (error) {
      table.draining = false
      throw error
    }
    ports.directory.withdraw(HOSTS_HINT)
    onProgress?.(0)
  }

  private async shedLanes (signal?: AbortSignal, onProgress?: (lanesLeft: number) => void): Promise<void> {
    const { table, context: { disks, lifetime } } = this
    for (let setbacks = 0; table.load().lanes > 0;) {
      signal?.throwIfAborted()
      await disks.refuseIfAway()
      const before = table.load().lanes
      onProgress?.(before)
      await this.mover.drainOne().catch(async error => {
        const isFinal = !(error instanceof Refused) || ['store-full', 'not-allowed', 'mismatch'].includes(error.code)
        if (isFinal || ++setbacks > MAX_DRAIN_SETBACKS) throw error
        await lifetime.sleep(DRAIN_PAUSE_MS)
      })
      if (table.load().lanes < before) setbacks = 0
    }
  }

  private async shedStrays (signal?: AbortSignal): Promise<void> {
    const { strays, context: { lifetime } } = this
    const needed = (): number => strays.size - strays.counts.spare
    await this.shelf.idle()
    for (let passes = 0; needed() > 0;) {
      signal?.throwIfAborted()
      const before = needed()
      await this.salvage.settle()
      passes = needed() < before ? 0 : passes + 1
      if (passes > MAX_STRAY_PASSES) {
        throw new Refused('disk', `No other host has shown ${needed()} of the fragments that this one had. Keep its disk, bring back any silent host, and repair`)
      }
      if (needed() > 0) await lifetime.sleep(DRAIN_PAUSE_MS)
    }
  }
}
