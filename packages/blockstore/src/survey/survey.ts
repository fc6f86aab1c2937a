import { within } from '@shingle/overlay'
import { listLane } from '../network/listing.ts'
import { Refused, isRefusal } from '../wire/refusal.ts'
import { inParallel, shared } from '../util/concurrency.ts'
import { firstPoint, isSame, outranks } from '../zones/descriptor.ts'
import { Inventories } from './inventories.ts'
import { judgeListings, judgeReports, judgeUnchecked } from './verdict.ts'
import type { Answer } from './inventories.ts'
import type { Listing, Verdict } from './verdict.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Scout } from '../network/scout.ts'
import type { Descriptor, Entry } from '../wire/messages.ts'
import type { Locator } from '../network/locator.ts'

const SCOUT_MS = 500
/** How long a reading may spend on lanes that differ. What it finds is kept, so the next one gets further. */
const LISTING_MS = 1500
const ZONES_AT_ONCE = 8
const MAX_ROUNDS = 16

/** A part of the key space. It has no descriptor if none of its hosts could be found. */
export interface Region {
  prefix: string
  zone?: Descriptor
  verdict?: Verdict
}

export interface Reading {
  /** On the wall clock: when it began. */
  at: number
  answers: Map<string, Answer>
  /** Together they cover the key space, once the store is founded. */
  zones: Region[]
  /** Hosts that may have blocks of which no live lane knows. */
  unsettled: string[]
  /** Hosts that are running and tell us nothing, as a setting keeps one of us out, each with the reason. */
  shut: Map<string, string>
}

/** Finds out how safe the store is, from what each host shows now. */
export class Survey {
  private readonly inventories: Inventories
  private verdicts = new Map<string, Verdict>()
  private readonly examining = new Map<string, { print: string, verdict: Promise<Verdict | undefined> }>()
  private lastZones: Region[] = []

  constructor (
    private readonly context: Context<'lifetime' | 'ports' | 'terms' | 'zones'>,
    private readonly peers: Peers,
    private readonly scout: Scout,
    private readonly locator: Locator
  ) {
    this.inventories = new Inventories(context, peers)
  }

  readonly take = shared(async (): Promise<Reading> => {
    const { clock, id } = this.context.ports
    const at = clock.now()
    // A host keeps its transfer set fresh. Other nodes look only when asked.
    if (this.peers.transferSet.loads.size === 0) await within(clock, 4 * SCOUT_MS, this.scout.discover())
    else if (this.peers.lastLoad(id) === undefined) await within(clock, SCOUT_MS, this.scout.survey())

    const absent = new Set<string>()
    const kept = new Map<string, Verdict>()
    let deadline: number | undefined
    // Zones change while we look, and looking brings later descriptors to light.
    for (let round = 1; ; round++) {
      const answers = await this.inventories.take(this.lastZones.flatMap(({ zone }) => zone?.hosts ?? []), absent)
      const until = deadline ??= clock.elapsed() + LISTING_MS
      const zones = this.lastZones = this.regions(answers)
      const behind = this.behind(zones, answers)
      const told = [...behind].map(async ([host, zone]) => await this.peers.ask(host, { type: 'ping', ping: { zones: [zone], tips: 0 } }))
      await within(clock, until - clock.elapsed(), Promise.all(told))
      let isSettled = behind.size === 0
      await inParallel(zones, ZONES_AT_ONCE, async region => {
        if (!await this.judge(region, answers, absent, kept, until)) isSettled = false
      })
      if (!isSettled && round < MAX_ROUNDS && clock.elapsed() < until) continue
      this.verdicts = kept
      const unsettled = [...answers].filter(([host, { unsettled, cut }]) => unsettled > 0 || cut || behind.has(host)).map(([host]) => host)
      const unasked = zones.flatMap(({ zone }) => zone?.hosts ?? []).filter(host => host !== this.context.ports.id && !this.peers.allows(host))
      const shut = new Map([...this.inventories.refusals, ...unasked.map(host => [host, `Host ${host} is not on this node's allow list`] as const)])
      return { at, answers, zones, unsettled, shut }
    }
  })

  /** Lists every lane of a zone whose host is not `absent`, and compares them block by block. */
  async examine (zone: Descriptor, absent: Set<string>): Promise<Verdict & { lost: string[] }> {
    const { charter } = this.context.terms
    const failing = this.failing(zone)
    const first = await this.list(zone, absent)
    const verdict = judgeListings(first, first, failing, charter)
    const isShort = verdict.lanes.some((state, lane) => state === 'incomplete' && typeof first[lane] !== 'string') || verdict.unreadable > 0
    return isShort ? judgeListings(first, await this.list(zone, absent), failing, charter) : verdict
  }

  /** A zone of many small blocks may take longer to list than a reading waits. Later readings share that listing, or wait for it to end. */
  private async examineOnce (zone: Descriptor, absent: Set<string>, print: string): Promise<Verdict | undefined> {
    const { prefix } = zone
    const running = this.examining.get(prefix)
    if (running?.print === print) return await running.verdict
    await running?.verdict
    if (this.examining.has(prefix)) return undefined
    const verdict = this.examine(zone, absent).catch(error => error instanceof Refused ? undefined : Promise.reject(error)).finally(() => this.examining.delete(prefix))
    this.examining.set(prefix, { print, verdict })
    return await verdict
  }

  private failing ({ hosts }: Descriptor): boolean[] {
    return hosts.map(host => (this.peers.lastLoad(host)?.trouble ?? '') !== '')
  }

  private async list (zone: Descriptor, absent: Set<string>): Promise<Listing> {
    return await Promise.all(zone.hosts.map(async (host, lane) => {
      if (absent.has(host)) return 'silent'
      const entries = new Map<string, Entry>()
      try {
        for await (const page of listLane(this.peers, host, zone, lane, { raw: true, brief: true })) {
          for (const entry of page.entries) entries.set(entry.key, { ...entry, claims: [...entries.get(entry.key)?.claims ?? [], ...entry.claims] })
        }
        return entries
      } catch (error) {
        if (isRefusal(error, 'absent')) return 'absent'
        if (isRefusal(error, 'unreadable')) return 'unread'
        if (isRefusal(error, 'silent', 'mismatch')) return 'silent'
        throw error
      }
    }))
  }

  /** Cuts the key space by the latest descriptors that anyone has shown. */
  private regions (answers: Map<string, Answer>): Region[] {
    const { zones, terms } = this.context
    const latest = new Map<string, Descriptor>()
    const split = new Set<string>()
    for (const { zone } of [...answers.values()].flatMap(answer => [...answer.lanes.values()])) {
      const known = latest.get(zone.prefix)
      if (known === undefined) for (let length = 0; length < zone.prefix.length; length++) split.add(zone.prefix.slice(0, length))
      if (known === undefined || outranks(zone, known)) latest.set(zone.prefix, zone)
    }
    for (const zone of latest.values()) zones.learn(zone)
    const under = (prefix: string): Region[] => {
      const known = zones.find(firstPoint(prefix))
      if (split.has(prefix) || (known?.prefix.length ?? 0) > prefix.length) return [...under(`${prefix}0`), ...under(`${prefix}1`)]
      return [{ prefix, zone: known?.prefix === prefix ? known : latest.get(prefix) }]
    }
    return terms.founded === undefined ? [] : under('')
  }

  /** The hosts that think a lane live under a descriptor that has been outranked, each with a later one. */
  private behind (regions: Region[], answers: Map<string, Answer>): Map<string, Descriptor> {
    const current = new Map(regions.map(({ prefix, zone }) => [prefix, zone]))
    const behind = new Map<string, Descriptor>()
    for (const [host, { lanes }] of answers) {
      for (const { zone } of lanes.values()) {
        const later = current.get(zone.prefix) ?? regions.find(region => region.zone?.prefix.startsWith(zone.prefix))?.zone
        if (later !== undefined && !isSame(later, zone)) behind.set(host, later)
      }
    }
    return behind
  }

  /** Gives the region its verdict. False if that should be done again, as we have learned of a change. */
  private async judge (region: Region, answers: Map<string, Answer>, absent: Set<string>, kept: Map<string, Verdict>, deadline: number): Promise<boolean> {
    const { terms: { charter }, ports: { clock }, zones } = this.context
    const { prefix, zone } = region
    const finds = async (): Promise<boolean> =>
      clock.elapsed() < deadline && await within(clock, deadline - clock.elapsed(), this.locator.search(firstPoint(prefix))) !== undefined
    if (zone === undefined) return !await finds()

    const reports = zone.hosts.map(host => {
      const answer = answers.get(host)
      const report = answer?.lanes.get(prefix)
      if (answer === undefined) return 'silent'
      if (report !== undefined && isSame(report.zone, zone)) return report
      // It may have been about to hear of the lane, or be unable to read it.
      const mustBeAsked = answer.cut || answer.moving > 0 || report !== undefined
      return mustBeAsked ? undefined : 'absent'
    })
    const failing = this.failing(zone)
    const shown = reports.filter(report => report !== undefined)
    const agreed = judgeReports(shown, failing, charter)
    if (agreed !== undefined && shown.length === reports.length) {
      region.verdict = agreed
      const isUnheard = zone.hosts.some(host => !answers.has(host) && !absent.has(host))
      return !isUnheard && (!agreed.isVacant || !await finds())
    }

    const print = JSON.stringify([zone, failing, reports.map((report, lane) => report ?? answers.get(zone.hosts[lane])?.revision)])
    const known = kept.get(print) ?? this.verdicts.get(print)
    // Lanes that proved better than their reports have changed since, and those reports could come again.
    const keep = (verdict: Verdict | undefined): Verdict | undefined => {
      if (agreed === undefined && verdict?.lanes.includes('incomplete')) for (const verdicts of [kept, this.verdicts]) verdicts.set(print, verdict)
      return verdict
    }
    const leftMs = deadline - clock.elapsed()
    const listed = keep(known) ?? (leftMs > 0 ? await within(clock, leftMs, this.examineOnce(zone, absent, print).then(keep)) : undefined)
    region.verdict = listed ?? judgeUnchecked(reports, failing)
    return isSame(zones.find(firstPoint(prefix)) ?? zone, zone)
  }
}
