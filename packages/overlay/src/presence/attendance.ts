import { LONGEST_BELIEVED_MS } from '../holder/liveness.ts'
import { isTrueProof } from '../records/presence.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { SECOND_MS, within } from '../util/time.ts'
import { isRefused } from '../wire/message.ts'
import { LONGEST_NOTE_MS, ROUND_WAITS_MS, isLastRound } from './rounds.ts'
import type { Context } from '../context.ts'
import type { Liveness } from '../holder/liveness.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { NewsCarrier } from '../routing/news-carrier.ts'
import type { Message } from '../wire/message.ts'
import type { News, Proof, Seek } from '../wire/messages.ts'

const MAX_FOLLOWED = 2 ** 14
const MAX_FOLLOWERS = 256
const MAX_NOTES = 4096
/** A signature takes a moment, and a busy peer longer. */
const SIGNING_MS = 100
/** Past the failure detector's verdict. */
const CHALLENGE_TIMEOUT_MS = 10 * SECOND_MS

/** Undefined where we cannot tell yet. */
export type Sighting = Proof | 'absent' | undefined

/**
 * What our own links show of who is there. Nothing is sent until somebody asks.
 * Whoever has asked about a peer is told, once, when a link of that peer's opens or closes within the lease.
 */
export class Attendance {
  /** By peer: the positions of those who have asked about it, and until when each wants news. */
  private readonly followers = new BoundedMap<string, BoundedMap<number, number>>(MAX_FOLLOWED)
  private readonly notes = new BoundedMap<string, { note: Proof, isFresh: boolean }>(MAX_NOTES)

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'self' | 'signer'>,
    private readonly links: Links,
    private readonly carrier: NewsCarrier,
    private readonly liveness: Liveness
  ) {
    for (const change of [links.greeted, links.ended]) change.on(({ id }: Peer) => this.tell(id))
  }

  /** Whether `sight` would have to ask the peer. */
  hasLinkTo (id: string): boolean {
    return this.links.peers.get(id)?.open === true
  }

  async sight (id: string, seek: Seek): Promise<Sighting> {
    this.follow(id, seek)
    const peer = this.links.peers.get(id)
    const sighting = peer?.open === true ? await this.challenge(peer, seek) : 'absent'
    const kept = this.notes.get(id)
    return sighting === 'absent' && kept?.isFresh === true ? kept.note : sighting
  }

  /** Keeps the word of a peer that has no link to be asked over. One that is played again is no newer, and so counts for nothing. */
  async keep (note: Proof): Promise<void> {
    const { notes, context } = this
    const { id, publicKey, signature, time, lastsMs } = note
    const isNew = (): boolean => time > (notes.get(id)?.note.time ?? 0)
    if (!isNew() || !await isTrueProof(context, NO_BYTES, note) || !isNew()) return
    const wasFresh = notes.get(id)?.isFresh === true
    const kept = { note: { id, publicKey: publicKey?.slice(), signature: signature.slice(), time, lastsMs }, isFresh: true }
    notes.set(id, kept)
    if (!wasFresh) this.tell(id)
    context.clock.after(Math.min(lastsMs, LONGEST_NOTE_MS), () => {
      kept.isFresh = false
      if (notes.get(id) === kept) this.tell(id)
    })
  }

  received (news: News): void {
    if (news.recipients.includes(this.context.self.position)) this.liveness.doubt(news.id)
    this.carrier.pass('presenceNews', news)
  }

  private async challenge (peer: Peer, seek: Seek): Promise<Sighting> {
    const { context, links: { calls } } = this
    const sentAt = context.clock.elapsed()
    const waitMs = Math.max(ROUND_WAITS_MS[seek.round], peer.isMeasured ? peer.shortWaitMs : 0)
    const request: Message = { type: 'challenge', challenge: { nonce: seek.nonce } }
    const replying = calls.ask(peer, request, { workMs: SIGNING_MS, timeoutMs: CHALLENGE_TIMEOUT_MS })
    const reply = await within(context.clock, waitMs, replying)
    if (reply?.type === 'proof') return reply.proof.id === peer.id && await isTrueProof(context, seek.nonce, reply.proof) ? reply.proof : undefined
    if (reply !== undefined) return isRefused(reply, 'closed') ? 'absent' : undefined
    if (!isLastRound(seek) || peer.heardAt > sentAt) return undefined
    // It may only have been suspended.
    void replying.then(late => { if (late.type === 'proof') this.tell(peer.id) })
    return 'absent'
  }

  private follow (id: string, { asker, leaseMs }: Seek): void {
    if (leaseMs === 0 || asker === this.context.self.position) return
    const followers = this.followers.get(id) ?? new BoundedMap<number, number>(MAX_FOLLOWERS)
    this.followers.set(id, followers.set(asker, this.context.clock.elapsed() + Math.min(leaseMs, LONGEST_BELIEVED_MS)))
  }

  private tell (id: string): void {
    const { clock, lifetime } = this.context
    // Our links close when we stop, which says nothing of their other ends.
    if (lifetime.ended) return
    this.liveness.doubt(id)
    const followers = this.followers.get(id)
    if (followers === undefined) return
    this.followers.delete(id)
    const recipients = [...followers].filter(([, until]) => until > clock.elapsed()).map(([position]) => position)
    this.carrier.pass('presenceNews', { id, recipients, hops: 0 })
  }
}
