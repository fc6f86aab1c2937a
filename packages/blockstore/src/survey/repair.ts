import { isRecordKey } from '../coding/key.ts'
import { granted, isGranted, isLost, isRefusal, isRefused } from '../wire/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { firstPoint, isSame, lastPoint, pointAfter } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Descriptor } from '../wire/messages.ts'
import type { Locator } from '../network/locator.ts'
import type { Answer } from './inventories.ts'
import type { Survey } from './survey.ts'

const ZONES_AT_ONCE = 2
const MAX_LISTED = 10_000
const MAX_CHANGES = 32

export interface RepairProgress {
  zones: number
  zonesDone: number
  /** Fragments read back, or looked for. */
  checked: number
  /** Fragments rebuilt since it began, on any host. */
  mended: number
}

export interface Repaired extends RepairProgress {
  /** The keys of the first 10,000 blocks that cannot be read. */
  lost: string[]
  lostBlocks: number
  lostZones: number
  strays: number
}

/** One pass over the store, in which every host reads back all that it holds, and every lost lane is made anew without waiting. */
export class Repair {
  private readonly result: Repaired = { zones: 0, zonesDone: 0, checked: 0, mended: 0, lost: [], lostBlocks: 0, lostZones: 0, strays: 0 }
  private absent = new Set<string>()
  private before = new Map<string, Answer>()

  constructor (
    private readonly context: Context<'lifetime' | 'terms' | 'zones'>,
    private readonly peers: Peers,
    private readonly survey: Survey,
    private readonly locator: Locator,
    private readonly signal?: AbortSignal
  ) {}

  async run (onProgress?: (progress: RepairProgress) => void): Promise<Repaired> {
    const { peers, survey, result } = this
    this.before = (await survey.take()).answers
    const reviews = await Promise.all([...this.before.keys()].map(async host => await peers.ask(host, { type: 'salvage', salvage: true })))
    for (const { checked } of reviews) result.strays += checked?.fragments ?? 0
    const { zones, answers } = await survey.take()
    this.absent = new Set(zones.flatMap(({ zone }) => zone?.hosts ?? []).filter(host => !answers.has(host)))
    result.zones = zones.length
    await inParallel(zones, ZONES_AT_ONCE, async ({ prefix, zone }) => {
      if (zone !== undefined) await this.repairRegion(prefix)
      else if (!peers.transferSet.mayBePartial) await this.giveUp(prefix)
      const { zones, checked, mended } = result
      onProgress?.({ zones, zonesDone: ++result.zonesDone, checked, mended })
    })
    // The lanes' own counts leave out those that were made anew.
    const rebuiltSince = ([host, { load, rebuilt }]: [string, Answer]): number => {
      const before = this.before.get(host)
      return rebuilt - (before?.load?.epoch === load?.epoch ? before?.rebuilt ?? 0 : 0)
    }
    result.mended = [...(await survey.take()).answers].reduce((sum, answer) => sum + rebuiltSince(answer), 0)
    return result
  }

  /** Follows the zone through whatever changes it meanwhile, our own repairs included. */
  private async repairRegion (prefix: string): Promise<void> {
    const { zones } = this.context
    const seen = new Set<string>()
    let changes = 0
    for (let point: string | undefined = firstPoint(prefix); point !== undefined && point <= lastPoint(prefix);) {
      this.signal?.throwIfAborted()
      const zone = zones.find(point)
      if (zone === undefined) return
      try {
        await this.checkLanes(zone, seen)
        if (await this.replaceLost(zone) && ++changes < MAX_CHANGES) continue
        const verdict = await this.survey.examine(zone, this.absent)
        if (verdict.isVacant) await this.giveUp(zone.prefix, zone)
        // The blocks that describe files are made again from the list.
        const lost = verdict.lost.filter(key => !isRecordKey(key))
        this.result.lostBlocks += lost.length
        this.result.lost.push(...lost.slice(0, MAX_LISTED - this.result.lost.length))
        point = pointAfter(zone.prefix)
      } catch (error) {
        if (!isRefusal(error, 'stale', 'busy') || ++changes >= MAX_CHANGES) throw error
      }
    }
  }

  private async checkLanes (zone: Descriptor, seen: Set<string>): Promise<void> {
    const { peers, result } = this
    await Promise.all(zone.hosts.map(async (host, lane) => {
      const name = `${zone.prefix} ${lane} ${host}`
      if (this.absent.has(host) || seen.has(name)) return
      const answer = await peers.ask(host, { zone, lane, type: 'check', check: true })
      if (isLost(answer)) return
      const { fragments = 0, mended = 0 } = granted(answer).checked ?? {}
      seen.add(name)
      result.checked += fragments
      result.mended += mended
    }))
  }

  /** No host of the zone shows its lane. Unless enough are silent for this to be a mere outage, it is founded anew, so that it takes writes again. */
  private async giveUp (prefix: string, zone?: Descriptor): Promise<void> {
    const { lifetime, terms } = this.context
    this.result.lostZones++
    const silent = zone?.hosts.filter(host => this.peers.isSilent(host) || this.absent.has(host))
    // With no descriptor, any silent host may be one of its own.
    const isOutage = silent === undefined ? this.absent.size > 0 : silent.length >= terms.charter.data && silent.length > terms.charter.parity
    if (!isOutage) await lifetime.attempt(this.locator.establish(prefix, zone))
  }

  /** Whether a lost lane has been made anew. */
  private async replaceLost (zone: Descriptor): Promise<boolean> {
    const { peers } = this
    const replies = await Promise.all(zone.hosts.map(async (host, lane) => this.absent.has(host) ? undefined : await peers.ask(host, { zone, lane, type: 'digest', digest: true })))
    const serving = replies.findIndex(isGranted)
    for (const [lost, answer] of replies.entries()) {
      if (serving < 0 || (answer !== undefined && !isLost(answer))) continue
      if (isRefused(answer, 'absent') && isGranted(await peers.refill(zone, lost, 0))) return true
      await peers.ask(zone.hosts[serving], { zone, lane: serving, type: 'replace', replace: { lost } })
      if (!isSame(this.context.zones.find(firstPoint(zone.prefix)) ?? zone, zone)) return true
    }
    return false
  }
}
