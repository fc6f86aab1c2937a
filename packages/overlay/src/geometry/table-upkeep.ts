import { wrap } from '../ring/point.ts'
import { Alarm, backoffMs, HOUR_MS, inLull, jittered, MINUTE_MS, within } from '../util/time.ts'
import { UNKNOWN_MS } from './cover.ts'
import { Dialable } from './dialable.ts'
import { Fit, SPARES } from './entry.ts'
import { Scout } from './scout.ts'
import type { FindCoverWidely, FindCover, Named } from './cover.ts'
import type { Candidate, Entry } from './entry.ts'
import type { Table } from './table.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'

const ENTRIES_AT_ONCE = 16
const REFRESH_MS = HOUR_MS
/** Entries that link to a whole cover must hear of its new members sooner. */
const REFRESH_EVERYONE_MS = 5 * MINUTE_MS

/**
 * Fills the table's entries and keeps their spares fresh.
 * An entry is being filled or has a time at which it will be, and no answer's round trips decide whom it is filled with.
 */
export class TableUpkeep {
  private readonly fillAlarm: Alarm
  private readonly scout: Scout
  private readonly dialable: Dialable
  private filling = 0
  private readonly dialling = new Map<Candidate, Promise<unknown>>()

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'random' | 'self'>,
    private readonly table: Table,
    private readonly links: Links,
    private readonly findCover: FindCover,
    findCoverWidely: FindCoverWidely
  ) {
    this.fillAlarm = new Alarm(context.clock, () => this.fillDue())
    this.scout = new Scout(context, table, links, findCover, findCoverWidely)
    this.dialable = new Dialable(context, links, findCover)
    table.wanting.on(() => this.fillAlarm.set(0))
  }

  /** The peer may be dead: find its entries another link without waiting for the verdict. */
  doubt (peer: Peer): void {
    if (peer.entries === 0) return
    for (const entry of this.table.entries.values()) {
      if (entry.links.includes(peer)) entry.askAt = 0
    }
    this.fillAlarm.set(0)
  }

  /** Many servers have come or gone, so every entry's candidates are stale. */
  refreshAll (): void {
    for (const entry of this.table.entries.values()) entry.askAt = 0
    this.fillAlarm.set(0)
  }

  private fillDue (): void {
    const now = this.context.clock.elapsed()
    const due: Entry[] = []
    let nextAt = Infinity
    for (const entry of this.table.entries.values()) {
      if (entry.filling) continue
      if (entry.askAt <= now) due.push(entry)
      else nextAt = Math.min(nextAt, entry.askAt)
    }
    due.sort((a, b) => Number(a.isServed) - Number(b.isServed))
    for (const entry of due.slice(0, ENTRIES_AT_ONCE - this.filling)) this.context.lifetime.background(this.fill(entry))
    if (nextAt < Infinity) this.fillAlarm.set(nextAt - now)
  }

  private async fill (entry: Entry): Promise<void> {
    const { context: { clock, random }, table } = this
    entry.filling = true
    entry.askAt = Infinity
    this.filling++
    let answered = false
    try {
      table.offerLinked(entry)
      const cover = await inLull(clock, () => this.askCover(entry))
      answered = cover.length > 0
      const isWanting = table.wants(entry, Fit.covers) || entry.hearsay !== undefined
      if (answered) table.setCandidates(entry, isWanting ? cover.map(({ contact }) => ({ contact, guessMs: UNKNOWN_MS })) : cover)
      await this.connect(entry, cover)
      if (!this.context.self.serving) await this.makeDo(entry, cover)
    } finally {
      this.filling--
      entry.filling = false
      entry.failures = answered && entry.isServed ? 0 : entry.failures + 1
      const hasSureLink = entry.isServed && table.fitOf(entry, entry.links[0]) !== Fit.perhaps
      const settled = hasSureLink && entry.target.everyone !== true ? REFRESH_MS : REFRESH_EVERYONE_MS
      const delayMs = entry.failures > 0 ? backoffMs({ firstMs: 500, slowestMs: settled }, entry.failures) : settled
      entry.askAt = Math.min(entry.askAt, clock.elapsed() + jittered(random, delayMs))
      this.fillAlarm.set(0)
      this.scout.soon()
    }
  }

  private async askCover ({ target: { start, span, everyone }, links }: Entry): Promise<Named[]> {
    if (everyone !== true) return await this.findCover(start, links.find(peer => peer.responsive))
    return (await Promise.all([start, wrap(start + span)].map(point => this.findCover(point)))).flat()
  }

  private async connect (entry: Entry, cover: Named[]): Promise<void> {
    const { table, scout, context: { clock } } = this
    if (entry.target.everyone === true) {
      await Promise.all(entry.candidates.map(candidate => inLull(clock, () => scout.link(entry, candidate, true))))
      return
    }
    for (const [tried, candidate] of [...entry.candidates].entries()) {
      if (!table.wants(entry, candidate.fit)) return
      if (tried === 0) scout.restOn(entry, cover)
      const rivals = this.dialsThatMayServe(entry, candidate.fit)
      if (rivals.length > 0) await Promise.all(rivals)
      if (!table.wants(entry, candidate.fit)) return
      const dial = inLull(clock, () => within(clock, this.links.slowDialMs, scout.link(entry, candidate, true)))
      this.dialling.set(candidate, dial)
      // False addresses leave a server out as well as silence does.
      if (await dial.finally(() => this.dialling.delete(candidate)) === undefined) scout.restOn(entry, [])
    }
  }

  /** A server covers several sectors, so one that another entry is dialling may do for this one too. */
  private dialsThatMayServe (entry: Entry, fit: number): Array<Promise<unknown>> {
    const { scale } = this.context.self
    const mayServe = ({ position, scale: { reach } }: Candidate): boolean => entry.fit(position, reach, scale) <= Math.min(fit, Fit.covers)
    return entry.target.distinct === true ? [] : [...this.dialling].filter(([other]) => mayServe(other)).map(([, dial]) => dial)
  }

  /** For a client that can dial nobody in the entry's cover. */
  private async makeDo (entry: Entry, cover: Named[]): Promise<void> {
    const { table, dialable } = this
    dialable.learn(cover)
    if (!dialable.isSelective || !table.wants(entry, Fit.perhaps)) return
    for (const candidate of table.candidatesAmong(entry, await dialable.unusedFor(entry)).slice(0, SPARES + 1)) {
      if (table.wants(entry, Fit.perhaps) && await this.scout.link(entry, candidate, true) === undefined) dialable.forget(candidate.contact.id)
    }
  }
}
