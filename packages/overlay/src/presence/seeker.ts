import { NONCE_BYTES } from '../records/attestation.ts'
import { Presence, isTrueProof, meetingPointOf, presenceShownBy } from '../records/presence.ts'
import { bytesOf } from '../records/record.ts'
import { Peer } from '../ring/peer.ts'
import { isPoint, wrap } from '../ring/point.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { addTo, chunks, groupBy } from '../util/lists.ts'
import { SECOND_MS } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import { refusal } from '../wire/message.ts'
import { LONGEST_NOTE_MS, ROUND_WAITS_MS, isGone, isLastRound } from './rounds.ts'
import type { Attendance, Sighting } from './attendance.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Job } from '../links/requests.ts'
import type { Router } from '../routing/router.ts'
import type { Message } from '../wire/message.ts'
import type { Proof, Seek, Sightings } from '../wire/messages.ts'

const IDS_AT_ONCE = 128
/** Of the least frame that a node may have. A peer whose proof does not fit is sought again. */
const REPLY_BYTES = 96 * 1024
/** The next hops that a search chooses among. */
const CHOICES = 8
const WORK_MS = 100
/** What a search may take beyond its round's waits, for the way there and back. */
const TRAVEL_MS = SECOND_MS

/** Called as findings come, and perhaps more than once for a peer. */
export type OnSighting = (id: string, sighting: NonNullable<Sighting>) => void

const isAlive = (sighting: Sighting): boolean => typeof sighting === 'object' && presenceShownBy(sighting) === Presence.alive

export const presenceIn = (sighting: NonNullable<Sighting>): Presence => sighting === 'absent' ? Presence.gone : presenceShownBy(sighting)

const pointFor = (id: string, { offset }: Seek): number => wrap((meetingPointOf(id) ?? 0) + offset)

const bytesOfProof = ({ id, signature, publicKey, record }: Proof): number =>
  32 + id.length + signature.length + (publicKey?.length ?? 0) + (record === undefined ? 0 : bytesOf(record))

/**
 * Takes a question about some peers to whoever has links to them: at each peer's meeting point, if nobody on the way has one.
 * Those that share a next hop share a message. A proof is passed on only if its peer has signed it.
 */
export class Seeker {
  /** The neighbour that last had a link to each peer, which saves asking the whole cover again. */
  private readonly leads = new BoundedMap<string, string>(4096)
  private readonly notesSeen = new BoundedMap<string, { time: number, endsAt: number }>(4096)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'random' | 'self' | 'signer'>,
    private readonly linked: Pick<Linked, 'ring' | 'links'>,
    private readonly router: Router,
    private readonly attendance: Attendance
  ) {}

  newSeek (ids: string[], fields: Partial<Seek> = {}): Seek {
    const { random, self } = this.context
    return { ids, nonce: random.bytes(NONCE_BYTES), round: 0, hops: 0, alone: false, asker: self.position, leaseMs: 0, offset: 0, ...fields }
  }

  /** A peer's request. */
  async asked (seek: Seek, job: Job): Promise<Message> {
    if (!this.context.self.serving) return refusal('client', 'a client routes for nobody')
    const { nonce, round, offset, ids } = seek
    const isWellFormed = nonce.length === NONCE_BYTES && round < ROUND_WAITS_MS.length && isPoint(offset) && ids.every(id => meetingPointOf(id) !== undefined)
    if (!isWellFormed) return refusal('malformed', 'not a search for peers')
    if (!seek.alone || seek.ids.some(id => this.attendance.hasLinkTo(id))) job.acknowledge()

    const best = new Map<string, NonNullable<Sighting>>()
    await this.run({ ...seek, ids: [...new Set(seek.ids)] }, (id, sighting) => {
      if (presenceIn(sighting) >= presenceIn(best.get(id) ?? sighting)) best.set(id, sighting)
    }, job.from)
    const sightings: Sightings = { proofs: [], absent: [] }
    let roomBytes = REPLY_BYTES
    for (const [id, sighting] of best) {
      if (sighting === 'absent') sightings.absent.push(id)
      else if (bytesOfProof(sighting) <= roomBytes) {
        roomBytes -= bytesOfProof(sighting)
        sightings.proofs.push(sighting)
      }
    }
    return { type: 'sightings', sightings }
  }

  /** Resolves when everyone that was asked has answered, or is late. */
  async run (seek: Seek, onSighting: OnSighting, from?: Peer): Promise<void> {
    if (seek.alone) {
      await Promise.all(seek.ids.map(id => this.attendance.sight(id, seek).then(sighting => { if (sighting !== undefined) onSighting(id, sighting) })))
      return
    }
    const byLead = groupBy(seek.ids, id => seek.round === 0 && seek.note === undefined ? this.leadTo(id) : undefined)
    await Promise.all([...byLead].map(async ([lead, ids]) => {
      const unproven = lead === undefined ? ids : await this.follow(lead, { ...seek, ids }, onSighting)
      await this.atMeetingPoints({ ...seek, ids: unproven }, onSighting, from)
    }))
  }

  /** Has one server carry the search on. */
  async ask (peer: Peer, seek: Seek, onSighting: OnSighting): Promise<void> {
    await Promise.all(chunks(seek.ids, IDS_AT_ONCE).map(async ids => {
      const reply = await this.request(peer, { ...seek, ids, hops: seek.hops + 1 })
      if (reply?.type !== 'sightings') return
      const unanswered = new Set(ids)
      for (const proof of reply.sightings.proofs) {
        if (unanswered.delete(proof.id) && await isTrueProof(this.context, seek.nonce, proof) && !this.isSpent(proof)) onSighting(proof.id, proof)
      }
      for (const id of reply.sightings.absent) if (unanswered.delete(id)) onSighting(id, 'absent')
    }))
  }

  /** Clocks differ too much to age a note by its time, so it lasts from when we first saw it. Otherwise a liar could replay it for an hour. */
  private isSpent ({ id, time, lastsMs }: Proof): boolean {
    if (time === 0) return false
    const now = this.context.clock.elapsed()
    const seen = this.notesSeen.get(id)
    if (seen !== undefined && time <= seen.time) return now >= seen.endsAt
    this.notesSeen.set(id, { time, endsAt: now + Math.min(lastsMs, LONGEST_NOTE_MS) })
    return false
  }

  /** Undefined as soon as the peer seems silent. */
  private request (peer: Peer, seek: Seek): Promise<Message | undefined> {
    const waitMs = ROUND_WAITS_MS[seek.round] + peer.shortWaitMs
    // The first round may try a lead before it asks the cover.
    const timeoutMs = seek.alone ? waitMs + WORK_MS : waitMs + ROUND_WAITS_MS[0] + TRAVEL_MS
    return new Promise(resolve => {
      this.linked.links.calls.start(peer, { type: 'seek', seek }, { workMs: WORK_MS, timeoutMs, onLate: () => resolve(undefined) }, resolve)
    })
  }

  /** The peer itself if we have a link to it, or else a neighbour that had one. */
  private leadTo (id: string): Peer | undefined {
    const { peers } = this.linked.links
    return [peers.get(id), peers.get(this.leads.get(id) ?? '')].find(peer => peer?.responsive === true)
  }

  /** Returns the peers that the lead did not show to be alive. */
  private async follow (lead: Peer, seek: Seek, onSighting: OnSighting): Promise<string[]> {
    const unproven = new Set(seek.ids)
    const onProof: OnSighting = (id, sighting) => { if (isAlive(sighting) && unproven.delete(id)) onSighting(id, sighting) }
    const [itself, others] = [seek.ids.filter(id => id === lead.id), seek.ids.filter(id => id !== lead.id)]
    await Promise.all([this.run({ ...seek, ids: itself, alone: true }, onProof), this.ask(lead, { ...seek, ids: others, alone: true }, onProof)])
    for (const id of unproven) this.leads.delete(id)
    return [...unproven]
  }

  private async atMeetingPoints (seek: Seek, onSighting: OnSighting, from: Peer | undefined): Promise<void> {
    const chosen = new Set<Peer>()
    const byHop = groupBy(seek.ids, id => {
      const point = pointFor(id, seek)
      if (this.linked.ring.covers(point)) return 'here'
      const hop = this.nextHop(point, seek, chosen, from)
      if (hop !== undefined) chosen.add(hop)
      return hop
    })
    await Promise.all([...byHop].map(async ([hop, ids]) => {
      if (hop instanceof Peer) await this.ask(hop, { ...seek, ids }, onSighting)
      else if (hop === 'here') await (seek.note === undefined ? this.poll({ ...seek, ids, alone: true }, onSighting) : this.attendance.keep(seek.note))
    }))
  }

  /** A member that is being asked anyway if there is one, and in each round another, in case the last lied or failed. */
  private nextHop (point: number, { round, hops }: Seek, chosen: ReadonlySet<Peer>, from: Peer | undefined): Peer | undefined {
    const { router, linked: { ring } } = this
    if (hops > router.expectedHops + ROUND_WAITS_MS.length) return undefined
    const usable = new Set<Peer>()
    for (const { to } of router.hopsFor(coverQuery(point))) {
      if (to instanceof Peer && to.responsive && to !== from && usable.add(to).size === CHOICES) break
    }
    const choices = [...usable].slice(hops === 0 ? Math.min(round, usable.size - 1) : 0)
    return ring.coverOf(point, true).find(member => chosen.has(member) && choices.includes(member)) ?? choices.at(0)
  }

  /** Asks each member of the meeting points' covers, ourselves included, what its own links show. */
  private async poll (seek: Seek, onSighting: OnSighting): Promise<void> {
    const { ring, links } = this.linked
    const idsByMember = new Map<Peer, string[]>()
    const [asked, absent, absentHere] = [new Map<string, number>(), new Map<string, number>(), new Set<string>()]
    for (const id of seek.ids) {
      for (const member of ring.coverOf(pointFor(id, seek)).filter(peer => peer.open && peer.id !== id)) {
        addTo(asked, id, 1)
        if (!idsByMember.has(member)) idsByMember.set(member, [])
        idsByMember.get(member)?.push(id)
      }
    }
    const sighted = new Set<string>()
    const hear = (member: Peer | undefined): OnSighting => (id, sighting) => {
      if (sighting !== 'absent') {
        if (member !== undefined && isAlive(sighting)) this.leads.set(id, member.id)
        sighted.add(id)
        onSighting(id, sighting)
      } else if (member === undefined) absentHere.add(id)
      else addTo(absent, id, 1)
    }
    await Promise.all([this.run(seek, hear(undefined)), ...[...idsByMember].map(([member, ids]) => this.ask(member, { ...seek, ids }, hear(member)))])
    // A server that nobody is linked to has lost its network, and not the network its peers.
    if (!links.opened().some(peer => peer.responsive)) return
    for (const id of seek.ids.filter(id => !sighted.has(id))) {
      const replies = { asked: asked.get(id) ?? 0, absent: absent.get(id) ?? 0, isAbsentHere: absentHere.has(id), isLastRound: isLastRound(seek) }
      if (isGone(replies)) onSighting(id, 'absent')
    }
  }
}
