import { Refused, isGranted, isRefused } from '../network/refusal.ts'
import { bestDonors } from '../placement/slots.ts'
import { inParallel } from '../util/turns.ts'
import { firstPoint } from '../zones/descriptor.ts'
import { CHECK_PERIOD_MS } from './lane-table.ts'
import { Scrub } from './scrub.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Scout } from '../network/scout.ts'
import type { Descriptor } from '../wire/messages.ts'
import type { Locator } from '../zones/locator.ts'
import type { Copier } from './copier.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Mover } from './mover.ts'
import type { Shelf } from './shelf.ts'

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
  shelf: Shelf
  copier: Copier
  mover: Mover
}

/** What a host does unasked. */
export class Upkeep {
  /** Why this host, which has no lane, was last denied one. */
  exclusion: string | undefined
  private readonly tickMs: number
  private discoverAt = 0

  constructor (private readonly context: Context, private readonly parts: Parts) {
    this.tickMs = Math.min(MAX_TICK_MS, context.settings.repairAfterMs / 10)
  }

  start (): void {
    const { life } = this.context
    const scrub = new Scrub(this.context, this.parts.table, this.parts.shelf)
    life.repeat(this.tickMs, async () => await this.probe())
    life.repeat(PROBE_TICKS * this.tickMs, async () => await this.gossip())
    life.repeat(this.tickMs, async () => await this.tend())
    life.repeat(PROBE_TICKS * this.tickMs, async () => await scrub.advance())
  }

  /** Watches the hosts that share a zone with us. */
  private async probe (): Promise<void> {
    const { peers, table } = this.parts
    const partners = new Map(table.live().flatMap(({ zone }) => zone.hosts.map(host => [host, zone] as const)))
    partners.delete(this.context.ports.id)
    const quiet = [...partners].filter(([host]) => peers.unheardForMs(host) >= PROBE_TICKS * this.tickMs)
    await inParallel(quiet, PROBES_AT_ONCE, async ([host, zone]) => await peers.ask(host, { ping: { zones: [zone], tips: 0 } }))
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
    const { ports: { clock }, life } = this.context
    for (const lane of table.all()) {
      if (lane.gone || clock.elapsed() < lane.retryAt) continue
      await life.attempt(this.tendLane(lane).catch(error => {
        if (error instanceof Refused && error.code === 'stale') return
        lane.retryAt = clock.elapsed() + RETRY_TICKS * this.tickMs
        throw error
      }))
    }
    await table.saved()
    const { lanes, slots } = table.load()
    if (lanes === 0 && slots > 0) await this.askForLane()
    else this.exclusion = undefined
  }

  private async tendLane (lane: Lane): Promise<void> {
    const { table, mover, peers, copier, locator } = this.parts
    const { ports: { clock, id }, settings } = this.context
    if (!lane.isLive) {
      if (clock.elapsed() < (table.incoming.get(lane)?.until ?? 0)) return
      table.incoming.delete(lane)
      return await mover.handIn(lane)
    }
    if (lane.vote.successors.length > 0) return await mover.finish(lane)

    const { zone } = lane
    if (clock.elapsed() >= lane.checkAt) {
      lane.checkAt = clock.elapsed() + CHECK_PERIOD_MS
      const replies = await copier.reconcile(lane).catch(error => {
        lane.checkAt = 0
        throw error
      })
      const absent = replies.findIndex(answer => isRefused(answer, 'absent'))
      // If most of the zone has gone, it may have moved on while we were away.
      if (2 * replies.filter(isGranted).length <= replies.length) await locator.search(firstPoint(lane.prefix))
      if (absent >= 0 && replies.findIndex(isGranted) === lane.index) return await mover.replace(lane, absent)
    }
    const lost = zone.hosts.findIndex(host => (peers.silentForMs(host) ?? 0) >= settings.repairAfterMs)
    if (lost >= 0 && lane.zone === zone && zone.hosts.find(host => !peers.isSilent(host)) === id) await mover.replace(lane, lost)
  }

  /** Every host holds a lane, so that its free slots are known to the hosts around it (FPN, section 5.1). */
  private async askForLane (): Promise<void> {
    const { peers, scout } = this.parts
    const { terms, ports: { random } } = this.context
    const donors = bestDonors(scout.hosts())
    if (donors.length > 0) {
      const [donor, { depth }] = donors[Math.floor(random.fraction() * donors.length)]
      const answer = await peers.ask(donor, { donate: { depth } })
      this.exclusion = isRefused(answer, 'not-allowed') ? `This node is not on the allow list of host ${donor}, so it hosts nothing` : undefined
      if (!isRefused(answer, 'busy')) return
    }
    if (terms.founded !== undefined) await scout.survey()
  }
}
