import { backoffMs } from '@shingle/overlay'
import { isGranted, isRefusal, isRefused } from '../../wire/refusal.ts'
import { bestDonors } from '../../placement/slots.ts'
import { inParallel } from '../../util/concurrency.ts'
import { firstPoint } from '../../zones/descriptor.ts'
import { CHECK_PERIOD_MS } from '../lanes/lane-table.ts'
import { Scrub } from './scrub.ts'
import type { Auditor } from '../recovery/auditor.ts'
import type { Copier } from '../transfer/copier.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Mover } from '../transfer/mover.ts'
import type { Reconciler } from '../transfer/reconciler.ts'
import type { Salvage } from './salvage.ts'
import type { Traffic } from './traffic.ts'
import type { Shelf } from '../lanes/shelf.ts'
import type { Context } from '../../context.ts'
import type { Peers } from '../../network/peers.ts'
import type { Scout } from '../../network/scout.ts'
import type { Descriptor } from '../../wire/messages.ts'
import type { Locator } from '../../network/locator.ts'

const MAX_TICK_MS = 5000
/** In ticks: how long a host may go unheard, and how long failed work rests. */
const PROBE_TICKS = 6
const RETRY_TICKS = 4
const DISCOVER_PERIOD_MS = 600_000
const SAMPLE_ZONES = 4
const PROBES_AT_ONCE = 32

interface Parts {
  peers: Peers
  scout: Scout
  locator: Locator
  table: LaneTable
  index: LaneIndex
  shelf: Shelf
  auditor: Auditor
  copier: Copier
  mover: Mover
  reconciler: Reconciler
  salvage: Salvage
  traffic: Traffic
}

/** What a host does unasked. */
export class Upkeep {
  /** Why this host, which has no lane, was last denied one. */
  exclusion: string | undefined
  private readonly tickMs: number
  private discoverAt = 0
  private diskProbeAt = 0

  constructor (private readonly context: Context<'disks' | 'lifetime' | 'ports' | 'settings' | 'terms'>, private readonly parts: Parts) {
    this.tickMs = Math.min(MAX_TICK_MS, context.settings.repairAfterMs / 10)
  }

  start (): void {
    const { lifetime } = this.context
    const scrub = new Scrub(this.context, this.parts)
    lifetime.repeat(this.tickMs, async () => await this.probe())
    lifetime.repeat(PROBE_TICKS * this.tickMs, async () => await this.gossip())
    lifetime.repeat(this.tickMs, async () => await this.tend())
    lifetime.repeat(PROBE_TICKS * this.tickMs, async () => await scrub.advance())
    lifetime.repeat(this.tickMs, async () => await this.watchDisks())
    lifetime.repeat(this.tickMs, async () => {
      await lifetime.attempt(this.parts.salvage.tend(this.tickMs))
      await this.parts.auditor.tend(this.tickMs)
    })
  }

  /** Has every lane that we share with the host compared at once. */
  suspect (host: string): void {
    for (const lane of this.parts.table.all()) {
      if (lane.zone.hosts.includes(host)) Object.assign(lane, { checkAt: 0, retryAt: 0 })
    }
  }

  private async watchDisks (): Promise<void> {
    const { disks, ports: { clock } } = this.context
    if (disks.trouble === undefined && clock.elapsed() < this.diskProbeAt) return await disks.measure()
    const wasFailing = disks.trouble !== undefined
    await disks.probe()
    this.diskProbeAt = clock.elapsed() + PROBE_TICKS * this.tickMs
    if (wasFailing && disks.trouble === undefined) this.suspect(this.context.ports.id)
  }

  /** Watches the hosts that share a zone with us. */
  private async probe (): Promise<void> {
    const { peers, table } = this.parts
    const partners = new Map(table.live().flatMap(({ zone }) => zone.hosts.map(host => [host, zone] as const)))
    partners.delete(this.context.ports.id)
    const quiet = [...partners].filter(([host]) => peers.unheardForMs(host) >= PROBE_TICKS * this.tickMs)
    await inParallel(quiet, PROBES_AT_ONCE, async ([host, zone]) => await peers.ask(host, { type: 'ping', ping: { zones: [zone], tips: 0 } }))
  }

  /** Refreshes the stalest member of the transfer set. The zones that ride along bring rival descriptors to light. */
  private async gossip (): Promise<void> {
    const { peers, scout, table } = this.parts
    const { clock, random } = this.context.ports
    const [stalest] = peers.transferSet.loads.keys()
    if (clock.elapsed() >= this.discoverAt && !peers.transferSet.isFull) {
      await scout.discover()
      if (peers.transferSet.loads.size > 0) this.discoverAt = clock.elapsed() + DISCOVER_PERIOD_MS
    } else if (stalest !== undefined) {
      const lanes = table.live()
      const sample = new Set<Descriptor>()
      while (sample.size < Math.min(SAMPLE_ZONES, lanes.length)) sample.add(lanes[Math.floor(random.fraction() * lanes.length)].zone)
      await scout.visit([stalest], [...sample])
    }
  }

  private async tend (): Promise<void> {
    const { table } = this.parts
    const { ports: { clock }, lifetime, disks } = this.context
    for (const lane of table.all()) {
      if (disks.awaySince !== undefined || lane.gone || clock.elapsed() < lane.retryAt) continue
      await lifetime.attempt(this.tendLane(lane).catch(error => {
        if (isRefusal(error, 'stale')) return
        lane.retryAt = clock.elapsed() + RETRY_TICKS * this.tickMs
        throw error
      }))
    }
    if (this.parts.peers.transferSet.mayBePartial) table.giveHints()
    await table.savedIfPossible()
    const { lanes, slots } = table.load()
    if (lanes === 0 && slots > 0) await this.askForLane()
    else this.exclusion = undefined
  }

  private async tendLane (lane: Lane): Promise<void> {
    const { table, mover, peers, traffic } = this.parts
    const { ports: { clock, id }, settings, disks } = this.context
    if (table.uncounted.has(lane)) await this.parts.index.ready(lane)
    if (!lane.isLive) {
      if (clock.elapsed() < (table.incoming.get(lane)?.until ?? 0)) return
      table.incoming.delete(lane)
      return await mover.handIn(lane)
    }
    if (lane.vote.successors.length > 0) return await mover.finish(lane)

    const { zone } = lane
    // Lanes that are being written always differ, so comparing them would list them all for nothing.
    const canWait = traffic.isInBurst && lane.confirmed && lane.tally.unheld === 0
    if (clock.elapsed() >= lane.checkAt && !canWait) {
      lane.checkAt = clock.elapsed() + CHECK_PERIOD_MS
      await this.check(lane).catch(error => {
        lane.checkAt = 0
        throw error
      })
    }
    if (lane.zone !== zone) return
    if (zone.hosts.find(host => !peers.isSilent(host)) === id) {
      const lost = zone.hosts.findIndex(host => peers.isLongGone(host))
      if (lost >= 0) return await mover.replace(lane, lost)
    }
    if (clock.elapsed() - (disks.trouble?.since ?? Infinity) >= settings.repairAfterMs) await mover.evacuate(lane)
  }

  private async check (lane: Lane): Promise<void> {
    const { mover, copier, reconciler, locator } = this.parts
    const { ports: { clock }, disks } = this.context
    const { zone } = lane
    const replies = await reconciler.compare(lane)
    // If most of the zone has gone, it may have moved on while we were away.
    if (2 * replies.filter(isGranted).length <= replies.length) await locator.search(firstPoint(lane.prefix))
    await disks.ifPossible(async () => await copier.mend(lane))
    // What the mending needs may be on its way to another lane.
    lane.failedChecks = lane.tally.report.gaps > 0 ? lane.failedChecks + 1 : 0
    if (lane.failedChecks > 0) lane.checkAt = Math.min(lane.checkAt, clock.elapsed() + backoffMs({ firstMs: this.tickMs, slowestMs: CHECK_PERIOD_MS }, lane.failedChecks - 1))
    if (replies.findIndex(isGranted) !== lane.index) return
    const absent = [...replies.keys()].filter(index => isRefused(replies[index], 'absent'))
    await inParallel(absent, absent.length, async index => lane.zone === zone && await mover.replace(lane, index))
  }

  /** Every host holds a lane, so that its free slots are known to the hosts around it (FPN, section 5.1). */
  private async askForLane (): Promise<void> {
    const { peers, scout } = this.parts
    const { terms, ports: { random } } = this.context
    const donors = bestDonors(scout.hosts())
    if (donors.length > 0) {
      const [donor, { depth }] = donors[Math.floor(random.fraction() * donors.length)]
      const answer = await peers.ask(donor, { type: 'donate', donate: { depth } })
      this.exclusion = isRefused(answer, 'not-allowed') ? `This node is not on the allow list of host ${donor}, so it hosts nothing` : undefined
      if (!isRefused(answer, 'busy')) return
    }
    if (terms.founded !== undefined) await scout.survey()
  }
}
