import { unwatched } from '../asker/call.ts'
import { LimitExceededError, NoPeersError, SettingsMismatchError } from '../errors.ts'
import { rankOf } from '../records/provider-places.ts'
import { pointOf } from '../ring/point.ts'
import { DIAL_ROUND_TRIPS } from '../routing/forward.ts'
import { PRINT_RANGE, sameBytes } from '../util/bytes.ts'
import { Cancellation } from '../util/cancellation.ts'
import { Emitter } from '../util/emitter.ts'
import { median } from '../util/lists.ts'
import { Alarm, backoffMs, HOUR_MS, jittered, MINUTE_MS, SECOND_MS, sleep } from '../util/time.ts'
import { Kind } from '../wire/messages.ts'
import { nextOf, toDial } from './choice.ts'
import type { Call } from '../asker/call.ts'
import type { Asking } from '../asker/index.ts'
import type { FoundPeer } from '../asker/testimony.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Membership } from '../membership/index.ts'
import type { Owner } from '../owner/index.ts'
import type { Presences } from '../presence/index.ts'
import type { Backoff } from '../util/time.ts'
import type { Candidate } from './choice.ts'

/** Longer than peers' clocks may be apart, even just before a renewal. */
const TTL_MS = 3 * HOUR_MS
/** Up to this many members all watch the list. In a larger topic each change would cost too much, so they only read parts of it. */
export const MAX_WATCHED = 64
const MAX_LINKED = 512
const NEXT_READ = 8
const REDIAL: Backoff = { firstMs: 500, slowestMs: 30 * SECOND_MS }
const LOOK_AGAIN: Backoff = { firstMs: SECOND_MS, slowestMs: 5 * MINUTE_MS }
/** A member that no holder speaks for is forgotten after so many failed dials. */
const TRIES_UNLISTED = 2
/** A member whose link is lost stays listed for this long, in case it is only moving to another connection. */
const GRACE_MS = 2 * SECOND_MS
/** By then the watch has said so, if it is gone. */
const WATCH_LAG_MS = MINUTE_MS
/** Of two members that hear of each other at once, the lesser id dials first. */
const YIELD_MS = 500
/** Dials get at least this many times as long as the list took to read, before those members are suspected to be gone. Once one has worked, the rest get longer. */
const PATIENCE = 2
const LEAST_PATIENCE_MS = 100
const SLOW_DIALS_MS = 5 * SECOND_MS

/** The host's connection to another member. */
export interface TopicLink {
  /** Resolves to whether the other end is known to be a member still. */
  closed: Promise<boolean>
  close(isStillMember: boolean): void
}

export interface TopicInit {
  maxPeers: number
  /** Undefined if the peer cannot be reached, or is no member. Never rejects. */
  connect(peer: FoundPeer, cancellation: Cancellation): Promise<TopicLink | undefined>
}

interface Member {
  peer: FoundPeer
  rankAway: number
  lot: number
  /** Our watch has it. */
  isListed: boolean
  links: Map<TopicLink, 'ours' | 'theirs'>
  dial: Cancellation | undefined
  failures: number
  dialAt: number
  /** When its last link was lost, if it has had none since. */
  lostAt: number | undefined
}

type Below = Pick<Asking, 'providers' | 'watch'> & Pick<Owner, 'shortLived'> & Pick<Presences, 'notes'> & Pick<Membership, 'standing'> & Pick<Linked, 'links'>

/** Our part in a topic: a provider record with a short life, a watch on the others, and links to some of them. */
export class Topic {
  /** `peers` may have changed. */
  readonly changed = new Emitter()
  readonly left = new Cancellation()
  private readonly members = new Map<string, Member>()
  private readonly point: number
  private readonly reviewAlarm: Alarm
  private readonly lookAlarm: Alarm
  private watching: Cancellation | undefined = undefined
  private looks = 0

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random' | 'self'>,
    private readonly below: Below,
    private readonly key: Uint8Array,
    private readonly init: TopicInit
  ) {
    this.point = pointOf(key)
    this.reviewAlarm = new Alarm(context.clock, () => this.review())
    this.lookAlarm = new Alarm(context.clock, () => this.inBackground(this.look()))
  }

  /** The other live members. Past `MAX_WATCHED`, only those that we are linked to. */
  get peers (): FoundPeer[] {
    const now = this.context.clock.elapsed()
    const isThere = ({ links, isListed, lostAt = -Infinity }: Member): boolean => {
      // A lost link is fresher news than the watch has.
      return links.size > 0 || now < lostAt + GRACE_MS || (isListed && now >= lostAt + WATCH_LAG_MS)
    }
    return [...this.members.values()].filter(isThere).map(({ peer }) => peer)
  }

  /** Resolves once the others can find us. A node that has no peers yet goes on trying. */
  async join (call: Call): Promise<void> {
    const { shortLived, notes } = this.below
    this.inBackground(this.look())
    const announcing = shortLived.announce([this.key], TTL_MS, call)
    notes.soon()
    const [error] = await announcing
    if (error !== undefined && !(error instanceof NoPeersError)) throw error
  }

  async leave (): Promise<void> {
    const { shortLived, standing } = this.below
    if (this.left.cancelled) return
    this.left.cancel(new Error('The topic was left'))
    for (const alarm of [this.reviewAlarm, this.lookAlarm]) alarm.clear()
    this.watching?.cancel()
    for (const { links, dial } of this.members.values()) {
      dial?.cancel()
      for (const link of links.keys()) link.close(false)
    }
    this.members.clear()
    this.changed.emit()
    // If it fails, the others find that we turn their dials away.
    await shortLived.withdraw(this.key, { ...unwatched(), local: standing.isOffline }).catch(() => {})
  }

  /** We have come to know a server. What we read before may have been of another network. */
  lookAgain (): void {
    this.looks = 0
    this.lookAlarm.set(0)
  }

  /** A member has dialled us. Returns whether there is room for it. */
  accept (peer: FoundPeer, link: TopicLink): boolean {
    const linked = [...this.members.values()].reduce((sum, { links }) => sum + links.size, 0)
    if (this.left.cancelled || linked >= Math.max(MAX_LINKED, 2 * this.init.maxPeers)) return false
    this.linked(this.members.get(peer.id) ?? this.note(peer), link, 'theirs')
    return true
  }

  /** Reads as much of the list as its size calls for. */
  private async look (): Promise<void> {
    const { clock, random } = this.context
    if (this.watching !== undefined || this.left.cancelled) return
    const startedAt = clock.elapsed()
    // Set only now, or a slow read would be overtaken by a second one, and its dials doubled.
    const isLarge = await this.readParts().finally(() => { if (!this.left.cancelled) this.lookAlarm.set(backoffMs(LOOK_AGAIN, this.looks++, random)) })
    if (!isLarge) return this.inBackground(this.watch())

    this.rest()
    const roundTripMs = median([0, ...[...this.below.links.peers.values()].filter(peer => peer.isMeasured).map(peer => peer.nearestMs)])
    await sleep(clock, Math.max(LEAST_PATIENCE_MS, DIAL_ROUND_TRIPS * roundTripMs, PATIENCE * (clock.elapsed() - startedAt)))
    if (this.linkedCount > 0 && this.isShort) await sleep(clock, SLOW_DIALS_MS)
    // Most of a long list may be of members that are gone, which only their holders can tell.
    if (this.isShort) this.inBackground(this.watch())
  }

  /** Resolves to whether the list is too long to watch. */
  private async readParts (): Promise<boolean> {
    const { context: { self, random }, init: { maxPeers } } = this
    if (!await this.read(0, MAX_WATCHED + 1, false, 'if it is all')) return false
    const readRound = async (after: number, limit: number, isWide: boolean): Promise<unknown> =>
      await this.read(after, limit, isWide) || await this.read(0, limit, isWide)
    // The ring must hold whatever a liar says, so our next is sought by many paths.
    await Promise.all([readRound(this.rank(self.id), NEXT_READ, true), readRound(Math.floor(random.fraction() * PRINT_RANGE), maxPeers, false)])
    return true
  }

  private get linkedCount (): number {
    return [...this.members.values()].filter(({ links }) => links.size > 0).length
  }

  private get isShort (): boolean {
    return this.linkedCount < Math.min(this.init.maxPeers, MAX_WATCHED) / 2
  }

  private rest (): void {
    this.looks = 0
    this.lookAlarm.clear()
    this.lookAlarm.set(jittered(this.context.random, LOOK_AGAIN.slowestMs))
  }

  /** Resolves to whether more follow. */
  private async read (after: number, limit: number, isWide: boolean, noted: 'always' | 'if it is all' = 'always'): Promise<boolean> {
    const { providers } = this.below
    const set = providers.newSet(this.key)
    const more = await providers.readPage(set, { cancellation: this.left, fresh: true }, { after, limit, isWide })
    const peers = more && noted === 'if it is all' ? [] : await Promise.all(set.listed().map(async id => await set.describe(id)))
    this.left.throwIfCancelled()
    for (const peer of peers) if (this.isOther(peer)) this.note(peer)
    this.review()
    return more
  }

  private async watch (): Promise<void> {
    if (this.watching !== undefined || this.left.cancelled) return
    const { self, clock } = this.context
    const cancellation = this.watching = new Cancellation()
    try {
      for await (const { type, ...peer } of this.below.watch.providers(this.key, { cancellation })) {
        if (cancellation.cancelled) return
        if (!this.isOther(peer)) continue
        const isNew = !this.members.has(peer.id)
        const member = this.note(peer)
        member.isListed = type === 'added'
        if (type === 'added') Object.assign(member, { failures: 0, lostAt: undefined, dialAt: clock.elapsed() + (isNew && self.id > peer.id ? YIELD_MS : 0) })
        else if (member.links.size === 0) this.forget(member)
        this.reviewAlarm.set(0)
        if ([...this.members.values()].filter(({ isListed }) => isListed).length > MAX_WATCHED) return
      }
    } catch (error) {
      // A holder may have no room for another watch.
      if (!cancellation.cancelled && !(error instanceof LimitExceededError)) throw error
    } finally {
      cancellation.cancel()
      this.watching = undefined
      for (const member of this.members.values()) member.isListed = false
      if (!this.left.cancelled) this.rest()
    }
  }

  private isOther ({ id, vouchedBy }: FoundPeer): boolean {
    return id !== this.context.self.id && vouchedBy === undefined
  }

  private rank (id: string): number {
    return rankOf(this.point, { kind: Kind.provider, author: id })
  }

  private note ({ id, addresses }: FoundPeer): Member {
    const { self, random } = this.context
    const member = this.members.get(id) ?? {
      peer: { id, addresses },
      rankAway: (this.rank(id) - this.rank(self.id) + PRINT_RANGE) % PRINT_RANGE,
      lot: random.fraction(),
      isListed: false,
      links: new Map(),
      dial: undefined,
      failures: 0,
      dialAt: 0,
      lostAt: undefined
    }
    this.members.set(id, member)
    if (addresses.length === 0 || sameBytes(addresses, member.peer.addresses)) return member
    // A dial to its old addresses may take long to fail.
    member.dial?.cancel()
    return Object.assign(member, { peer: { id, addresses }, dial: undefined, failures: 0, dialAt: 0 })
  }

  private forget (member: Member): void {
    member.dial?.cancel()
    this.members.delete(member.peer.id)
  }

  /** Dials whom `choice.ts` says, and lets go of any links of ours beyond `maxPeers`. */
  private review (): void {
    if (this.left.cancelled) return
    const now = this.context.clock.elapsed()
    const candidates = [...this.members.values()].map(member => {
      const { links, dial, dialAt, lostAt = -Infinity, isListed, rankAway, lot } = member
      for (const at of [dialAt, lostAt + GRACE_MS, lostAt + WATCH_LAG_MS]) if (at > now) this.reviewAlarm.set(at - now)
      const state: Candidate['state'] = links.size > 0 ? 'linked' : dial !== undefined ? 'dialling' : dialAt > now ? 'resting' : 'ready'
      return { member, rankAway, lot, state, isAlive: isListed || links.size > 0 }
    })
    for (const { member } of toDial(candidates, this.init.maxPeers)) this.inBackground(this.dial(member))

    const next = nextOf(candidates.filter(({ state }) => state === 'linked'))
    const ours = candidates.filter(({ member }) => [...member.links.values()].includes('ours'))
    for (const { member } of ours.filter(one => one !== next).slice(0, Math.max(0, ours.length - this.init.maxPeers))) {
      for (const link of [...member.links.keys()].filter(link => member.links.get(link) === 'ours')) {
        member.links.delete(link)
        link.close(true)
      }
    }
    this.changed.emit()
  }

  private async dial (member: Member): Promise<void> {
    const { clock, random } = this.context
    const dial = member.dial = new Cancellation()
    const link = await this.init.connect(member.peer, dial)
    if (member.dial === dial) member.dial = undefined
    const isWanted = this.members.get(member.peer.id) === member
    if (link !== undefined) return isWanted ? this.linked(member, link, 'ours') : link.close(!this.left.cancelled)
    if (dial.cancelled || !isWanted) return
    member.dialAt = clock.elapsed() + backoffMs(REDIAL, member.failures++, random)
    if (!member.isListed && member.links.size === 0 && member.failures >= TRIES_UNLISTED) this.forget(member)
    this.reviewAlarm.set(0)
  }

  private linked (member: Member, link: TopicLink, whose: 'ours' | 'theirs'): void {
    const { clock } = this.context
    Object.assign(member, { failures: 0, lostAt: undefined }).links.set(link, whose)
    this.reviewAlarm.set(0)
    void link.closed.then(isStillMember => {
      if (!member.links.delete(link) || this.left.cancelled) return
      if (member.links.size === 0 && !(isStillMember && member.isListed)) member.lostAt = clock.elapsed()
      // A peer that takes each link and drops it must not make us spin.
      member.dialAt = clock.elapsed() + (isStillMember && whose === 'ours' ? LEAST_PATIENCE_MS : REDIAL.firstMs)
      this.reviewAlarm.set(0)
      // It may have been our next.
      if (this.watching === undefined && whose === 'ours' && !isStillMember) this.lookAlarm.set(jittered(this.context.random, LOOK_AGAIN.firstMs))
    })
  }

  /** A topic outlasts a spell with no peers. */
  private inBackground (work: Promise<void>): void {
    this.context.lifetime.background(work.catch((error: unknown) => {
      if (!this.left.cancelled && !(error instanceof NoPeersError || error instanceof SettingsMismatchError || error instanceof LimitExceededError)) throw error
    }))
  }
}
