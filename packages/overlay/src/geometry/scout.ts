import { NEAR_ENOUGH_MS, byNearness } from '../ring/peer.ts'
import { distinctBytes } from '../util/bytes.ts'
import { groupBy, interleaved } from '../util/lists.ts'
import { Alarm, inLull, jittered } from '../util/time.ts'
import { PLAIN_PROBE } from '../wire/message.ts'
import { UNKNOWN_MS } from './cover.ts'
import { Entry, Fit, NEARER } from './entry.ts'
import type { FindCoverWidely, FindCover, Named } from './cover.ts'
import type { Candidate, Hearsay } from './entry.ts'
import type { Table } from './table.ts'
import type { Context } from '../context.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'

const SAMPLES_PER_ENTRY = 3
const SAMPLE_PERIOD_MS = 1000
/** While the network's size is moving, a link would not last long enough to repay the search. */
const STEADY_MS = 30_000
const PROBES_PER_LOOK = 3
/** What one path may add to a second opinion, as a multiple of `r`. */
const NAMED_PER_PATH = 3

/**
 * Betters the table's links, within a small budget of dials. A liar that is asked for a cover names only liars, and whoever then asks by way
 * of them is told the same. So other paths are asked too, and only a link that they bear out is asked which of its fellows may be nearer.
 * One entry is looked at at a time.
 */
export class Scout {
  private readonly alarm: Alarm
  private isBusy = false
  private round: Entry[] = []

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random' | 'self'>,
    private readonly table: Table,
    private readonly links: Links,
    private readonly findCover: FindCover,
    private readonly findCoverWidely: FindCoverWidely
  ) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.takeTurn()))
  }

  soon (): void {
    this.alarm.set(jittered(this.context.random, SAMPLE_PERIOD_MS))
  }

  /** The entry is taking links on the word of this answer. */
  restOn (entry: Entry, named: Named[]): void {
    const suitable = fittest(this.table.candidatesAmong(entry, named))
    entry.hearsay = { target: entry.target, scale: this.context.self.scale, named: new Map(suitable.map(({ contact, full }) => [contact.id, full])) }
  }

  /** Dials a candidate and offers it to the table. Undefined if it cannot be reached. */
  async link (entry: Entry, candidate: Candidate, needed: boolean): Promise<boolean | undefined> {
    const { table } = this
    // One that is said to be full is a last resort.
    const isFull = table.isFull(candidate.contact.id) || (candidate.full && entry.isServed && entry.target.everyone !== true)
    return isFull ? false : await this.visit(entry, candidate, needed, peer => table.offer(entry, peer, Fit.perhaps))
  }

  private async visit (entry: Entry, candidate: Candidate, needed: boolean, offer: (peer: Peer) => boolean): Promise<boolean | undefined> {
    const { table, links } = this
    const wasLinked = links.peers.has(candidate.contact.id)
    const peer = await links.open(candidate.contact, { needed })
    if (peer?.onRing !== true) {
      entry.candidates = entry.candidates.filter(other => other !== candidate)
      return undefined
    }
    candidate.fit = table.fitOf(entry, peer)
    table.measured(entry, candidate, peer.nearestMs)
    const isTaken = offer(peer)
    table.offerToAll(peer)
    if (!wasLinked) links.keeper.release(peer)
    return isTaken
  }

  private async takeTurn (): Promise<void> {
    if (this.isBusy) return
    const { table, context: { clock, random } } = this
    const unsteadyMs = table.retargetedAt + STEADY_MS - clock.elapsed()
    if (unsteadyMs > 0) return this.alarm.set(unsteadyMs + jittered(random, SAMPLE_PERIOD_MS))
    // Round after round, so that every entry has had one sample before any has two.
    if (this.round.length === 0) this.round = [...table.entries.values()].filter(isUnfinished)
    this.isBusy = true
    try {
      for (let entry = this.round.pop(); entry !== undefined; entry = this.round.pop()) {
        if (table.entries.get(entry.target.key) === entry && !entry.filling && await inLull(clock, () => this.lookAt(entry))) break
      }
    } finally {
      this.isBusy = false
    }
    if ([...table.entries.values()].some(isUnfinished)) this.soon()
  }

  /** Returns whether that took any messages. */
  private async lookAt (entry: Entry): Promise<boolean> {
    const { hearsay } = entry
    entry.hearsay = undefined
    if (hearsay !== undefined) await this.seekSecondOpinion(entry, hearsay)
    const link = [...entry.links].sort(byNearness).at(0)
    const mayGain = link !== undefined && entry.samples < SAMPLES_PER_ENTRY && await this.isFar(link)
    const guide = mayGain && hearsay !== undefined ? await this.findCover(entry.target.start, link) : []
    if (guide.length > 0) this.table.setCandidates(entry, guide)

    const candidate = mayGain ? this.worthSampling(entry, link) : undefined
    entry.samples = candidate === undefined ? SAMPLES_PER_ENTRY : entry.samples + 1
    if (candidate !== undefined) await this.link(entry, candidate, false)
    return hearsay !== undefined || candidate !== undefined
  }

  /**
   * A link is first timed while its ends are busy with handshakes, and a probe costs far less than a dial.
   * Round trips that keep differing show load, not distance, and dialling others would only add to that.
   */
  private async isFar (link: Peer): Promise<boolean> {
    for (let probes = 0; probes < PROBES_PER_LOOK && link.nearestMs > NEAR_ENOUGH_MS && link.responsive; probes++) {
      await this.links.calls.ask(link, PLAIN_PROBE)
      if (link.isWellMeasured) return link.nearestMs > NEAR_ENOUGH_MS
    }
    return false
  }

  /** If the first answer left out most of the cover, the entry starts again from any one of its members. */
  private async seekSecondOpinion (entry: Entry, { target, scale, named }: Hearsay): Promise<void> {
    const { table, context: { self } } = this
    const answers = await this.findCoverWidely(target.start)
    const namings = groupBy(answers.flatMap(contacts => contacts.slice(-NAMED_PER_PATH * self.scale.replication)), ({ id, index }) => `${id} ${index}`)
    const members = table.candidatesAmong(entry, [...namings.values()].map(same => ({
      contact: { ...same[0], size: self.scale.size, addresses: distinctBytes(interleaved(same.map(({ addresses }) => addresses))), full: same.every(({ full }) => full) },
      guessMs: UNKNOWN_MS
    })))
    const asked = new Entry(target)
    const due = fittest(members.map(member => ({ ...member, fit: asked.fit(member.position, scale.reach, scale) })))
    // To call a server full when it is not is to leave it out.
    const wasNamed = ({ contact, full }: Candidate): boolean => named.get(contact.id) === false || (full && named.has(contact.id))
    if (2 * due.filter(wasNamed).length >= due.length) return
    const suitable = fittest(members.filter(({ full }) => !full))
    // Our links are as good as a new pick that falls among those that were named.
    if (suitable.slice(0, 1).some(wasNamed)) return
    for (const candidate of suitable.filter(({ contact }) => !table.isFull(contact.id)).slice(0, SAMPLES_PER_ENTRY)) {
      if (await this.visit(entry, candidate, true, peer => table.replaceLinks(entry, peer)) !== true) continue
      entry.samples = 0
      table.setCandidates(entry, suitable.map(({ contact }) => ({ contact, guessMs: UNKNOWN_MS })))
      for (const other of [...entry.candidates]) {
        if (table.wants(entry, other.fit)) await this.link(entry, other, true)
      }
      return
    }
  }

  private worthSampling (entry: Entry, link: Peer): Candidate | undefined {
    const fit = this.table.fitOf(entry, link)
    const mayBeBetter = (candidate: Candidate): boolean => candidate.fit <= fit && candidate.roundTripMs < link.nearestMs * NEARER
    return entry.candidates.find(candidate => mayBeBetter(candidate) && !candidate.full && !this.table.isFull(candidate.contact.id))
  }
}

/** Those that fit best, if they cover the target. */
function fittest (candidates: Candidate[]): Candidate[] {
  const best = Math.min(Fit.covers, ...candidates.map(({ fit }) => fit))
  return candidates.filter(({ fit }) => fit === best)
}

/** An entry that links to everyone has no choice to make. */
function isUnfinished (entry: Entry): boolean {
  return (entry.hearsay !== undefined || entry.samples < SAMPLES_PER_ENTRY) && entry.target.everyone !== true
}
