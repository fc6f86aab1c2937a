import { byNearness } from '../ring/peer.ts'
import { wrap } from '../ring/point.ts'
import { Alarm, HOUR_MS, MINUTE_MS, jittered, within } from '../util/time.ts'
import { Fit, NEARER } from './entry.ts'
import type { FindCover, Named } from './cover.ts'
import type { Candidate, Entry } from './entry.ts'
import type { Table } from './table.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'

const ENTRIES_AT_ONCE = 16
/** How long one candidate's dial may take before the next is dialled too. */
const DIAL_STAGGER_MS = 1500
const REFRESH_MS = HOUR_MS
/** Entries that link to a whole cover must hear of its new members sooner. */
const REFRESH_EVERYONE_MS = 5 * MINUTE_MS

const SAMPLES_PER_ENTRY = 3
const SAMPLE_PERIOD_MS = 1000
/** While the network's size is moving, a link would not last long enough to repay the search. */
const STEADY_MS = 30_000
/** No other peer can be usefully nearer than this. */
const NEAR_ENOUGH_MS = 10

/**
 * Fills the table's entries, keeps their spares fresh, and looks for nearer links within a small budget of dials.
 * Always: an entry is being filled or has a time at which it will be, and one sample is taken at a time.
 */
export class TableUpkeep {
  private readonly fillAlarm: Alarm
  private readonly sampleAlarm: Alarm
  private filling = 0
  private sampling = false
  private round: Entry[] = []

  constructor (private readonly context: Context, private readonly table: Table, private readonly links: Links, private readonly findCover: FindCover) {
    this.fillAlarm = new Alarm(context.clock, () => this.fillDue())
    this.sampleAlarm = new Alarm(context.clock, () => context.lifetime.background(this.sample()))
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
    due.sort((a, b) => Number(isServed(a)) - Number(isServed(b)))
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
      const cover = await this.askCover(entry)
      answered = cover.length > 0
      if (answered) table.setCandidates(entry, cover)
      await this.connect(entry)
    } finally {
      this.filling--
      entry.filling = false
      entry.failures = answered && isServed(entry) ? 0 : entry.failures + 1
      const hasSureLink = isServed(entry) && table.fitOf(entry, entry.links[0]) !== Fit.perhaps
      const settled = hasSureLink && entry.target.everyone !== true ? REFRESH_MS : REFRESH_EVERYONE_MS
      const delayMs = entry.failures > 0 ? Math.min(500 * 2 ** entry.failures, settled) : settled
      entry.askAt = Math.min(entry.askAt, clock.elapsed() + jittered(random, delayMs))
      this.fillAlarm.set(0)
      this.sampleAlarm.set(jittered(random, SAMPLE_PERIOD_MS))
    }
  }

  private async askCover ({ target: { start, span, everyone }, links }: Entry): Promise<Named[]> {
    if (everyone !== true) return await this.findCover(start, links.find(peer => peer.responsive))
    return (await Promise.all([start, wrap(start + span)].map(point => this.findCover(point)))).flat()
  }

  private async connect (entry: Entry): Promise<void> {
    const { table } = this
    if (entry.target.everyone === true) {
      await Promise.all(entry.candidates.map(candidate => this.link(entry, candidate, true)))
      return
    }
    for (const candidate of [...entry.candidates]) {
      if (!table.wants(entry, candidate.fit)) return
      await within(this.context.clock, DIAL_STAGGER_MS, this.link(entry, candidate, true))
    }
  }

  private async link (entry: Entry, candidate: Candidate, needed: boolean): Promise<void> {
    const { table, links } = this
    const { contact } = candidate
    if (table.isFull(contact.id)) return
    const wasLinked = links.peers.has(contact.id)
    const peer = await links.open(contact, { needed })
    if (peer?.onRing !== true) {
      entry.candidates = entry.candidates.filter(other => other !== candidate)
      return
    }
    candidate.fit = table.fitOf(entry, peer)
    table.measured(entry, candidate, peer.nearestMs)
    table.offer(entry, peer, Fit.perhaps)
    table.offerToAll(peer)
    if (!wasLinked) links.keeper.release(peer)
  }

  /** Dials one candidate that may be nearer than its entry's link. */
  private async sample (): Promise<void> {
    if (this.sampling) return
    const { table, context: { clock, random } } = this
    const unsteadyMs = table.retargetedAt + STEADY_MS - clock.elapsed()
    if (unsteadyMs > 0) return this.sampleAlarm.set(unsteadyMs + jittered(random, SAMPLE_PERIOD_MS))
    // Round after round, so that every entry has had one sample before any has two.
    if (this.round.length === 0) this.round = [...table.entries.values()].filter(hasSamplesLeft)
    for (let entry = this.round.pop(); entry !== undefined; entry = this.round.pop()) {
      const candidate = table.entries.get(entry.target.key) === entry ? this.worthSampling(entry) : undefined
      if (!entry.filling) entry.samples = candidate === undefined ? SAMPLES_PER_ENTRY : entry.samples + 1
      if (candidate === undefined) continue
      this.sampling = true
      await this.link(entry, candidate, false).finally(() => { this.sampling = false })
      this.sampleAlarm.set(jittered(random, SAMPLE_PERIOD_MS))
      return
    }
    if ([...table.entries.values()].some(hasSamplesLeft)) this.sampleAlarm.set(jittered(random, SAMPLE_PERIOD_MS))
  }

  private worthSampling (entry: Entry): Candidate | undefined {
    const link = [...entry.links].sort(byNearness).at(0)
    if (link === undefined || entry.filling || link.nearestMs <= NEAR_ENOUGH_MS) return undefined
    const fit = this.table.fitOf(entry, link)
    const mayBeBetter = (candidate: Candidate): boolean => candidate.fit <= fit && candidate.roundTripMs < link.nearestMs * NEARER
    return entry.candidates.find(candidate => mayBeBetter(candidate) && !this.table.isFull(candidate.contact.id))
  }
}

function isServed (entry: Entry): boolean {
  return entry.links.some(peer => peer.responsive)
}

/** An entry that links to everyone has no choice to make. */
function hasSamplesLeft (entry: Entry): boolean {
  return entry.samples < SAMPLES_PER_ENTRY && entry.target.everyone !== true
}
