import { NotFoundError } from 'interface-store'
import { equals } from 'uint8arrays/equals'
import { entryOf, isCommitted } from '../claims/claims.ts'
import { decodeBlock, encodeBlock } from '../coding/erasure.ts'
import { unpackFragment } from '../coding/fragment.ts'
import { hashesTo, pointOf } from '../coding/key.ts'
import { Refused, granted, isGranted, isLost, isRefused, plainText } from '../wire/refusal.ts'
import { zoneName } from '../zones/descriptor.ts'
import type { Fragment } from '../coding/fragment.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from '../network/peers.ts'
import type { Coding } from '../settings.ts'
import type { Descriptor, Entry } from '../wire/messages.ts'
import type { ZoneCalls } from './zone-calls.ts'

const MIN_HEDGE_MS = 50
const MAX_COMBINATIONS = 256

/** Stands for a block that was stored, and of which too few sound fragments are left. */
const LOST = Symbol('lost')

function * combinations<T> (items: T[], size: number): Generator<T[]> {
  if (size === 0) return yield []
  for (let first = 0; first + size <= items.length; first++) {
    for (const rest of combinations(items.slice(first + 1), size - 1)) yield [items[first], ...rest]
  }
}

const entriesIn = (replies: Replies): Entry[] => replies.filter(isGranted).flatMap(({ entries }) => entries)

/** Throws if a host could not read what it has, as that may be sound. */
function confirmRead (zone: Descriptor, replies: Replies): void {
  const lane = replies.findIndex(answer => isRefused(answer, 'unreadable') || answer?.entries[0]?.unread)
  if (lane < 0) return
  const why = replies[lane]?.refusal?.reason ?? `Host ${zone.hosts[lane]} cannot read its fragment now`
  throw new Refused('unreadable', `The block cannot be read now. ${plainText(why)}`)
}

/**
 * Throws unless the replies show that a block which could not be read is not there. A stored block is
 * in every lane, so it is enough that too many lack it, or that enough have never heard of it.
 */
export function confirmAbsence (zone: Descriptor, replies: Replies, { data, parity }: Coding): void {
  const answers = replies.filter(isGranted)
  const lacking = answers.filter(({ entries: [entry] }) => entry?.held !== true && entry?.unread !== true).length
  const isUnknownToEnough = answers.length >= data && answers.every(answer => answer.entries.length === 0)
  if (lacking > parity || isUnknownToEnough) return
  for (const answer of replies) if (answer !== undefined && !isLost(answer)) granted(answer)
  confirmRead(zone, replies)
  const reached = `Only ${answers.length - lacking} of the ${data} fragments needed can be reached`
  throw new Refused('too-few-hosts', `${reached}: too few hosts of zone ${zoneName(zone.prefix)} answer`)
}

/** Reads a block from the lanes of its zone. */
export class Reader {
  private typicalMs = MIN_HEDGE_MS

  constructor (
    private readonly context: Context<'lifetime' | 'ports' | 'settings' | 'terms'>,
    private readonly peers: Peers,
    private readonly zoneCalls: ZoneCalls
  ) {}

  async get (key: string, signal?: AbortSignal): Promise<Uint8Array> {
    const block = await this.zoneCalls.run(pointOf(key), signal, async zone => await this.gather(zone, key))
    if (block === undefined) throw new NotFoundError('The block is not in the store')
    if (block === LOST) throw new NotFoundError('The block is lost: too many of its fragments are damaged or missing. A repair lists all such blocks')
    return block
  }

  /** What the lanes that answer know of a block. */
  async peek (key: string, signal?: AbortSignal): Promise<Entry[]> {
    const { context: { terms }, peers } = this
    return await this.zoneCalls.run(pointOf(key), signal, async zone => {
      const replies = await peers.askLanes(zone, () => ({ type: 'read', read: { key, peek: true, by: [] } }), replies => peers.heardFromLiving(zone, replies))
      const entries = entriesIn(replies)
      if (entries.length === 0) confirmAbsence(zone, replies, terms.charter)
      return entries
    }) ?? []
  }

  /** Undefined unless the block is there, and some lane's entry for it passes. */
  async getIf (key: string, passes: (entry: Entry) => boolean): Promise<Uint8Array | undefined> {
    return await this.zoneCalls.run(pointOf(key), undefined, async zone => {
      const replies: Replies = []
      const block = await this.gather(zone, key, undefined, replies)
      return block !== LOST && entriesIn(replies).some(passes) ? block : undefined
    })
  }

  /** Undefined if the block is not there. `skip` is a lane that is known to lack its fragment. */
  async gather (zone: Descriptor, key: string, skip?: number, replies: Replies = []): Promise<Uint8Array | typeof LOST | undefined> {
    const { charter } = this.context.terms
    const fragments: Fragment[] = []
    const unasked = this.inOrder(zone).filter(lane => lane !== skip)
    let waiting = 0
    let arrival = Promise.withResolvers<void>()
    const ask = (lane: number): void => {
      waiting++
      this.context.lifetime.background(this.peers.ask(zone.hosts[lane], { zone, lane, type: 'read', read: { key, peek: false, by: [] } }).then(answer => {
        replies[lane] = answer
        const fragment = unpackFragment(key, charter, lane, answer.fragments[0])
        if (fragment !== undefined) fragments.push(fragment)
      }).finally(() => {
        waiting--
        arrival.resolve()
      }))
    }

    // Asking every lane at once would cost half as much traffic again, so the rest are asked when one fails or is late.
    const { clock } = this.context.ports
    const startedAt = clock.elapsed()
    const hedge = clock.after(Math.max(MIN_HEDGE_MS, 3 * this.typicalMs), () => unasked.splice(0).forEach(ask))
    const collect = async (count: number): Promise<void> => {
      while (fragments.length < count) {
        unasked.splice(0, Math.max(0, count - fragments.length - waiting)).forEach(ask)
        if (waiting === 0) return this.context.lifetime.check()
        arrival = Promise.withResolvers()
        await arrival.promise
      }
    }
    try {
      await collect(charter.data)
      if (fragments.length < charter.data) {
        confirmAbsence(zone, replies, skip === undefined ? charter : { ...charter, parity: charter.parity - 1 })
        return replies.filter(isGranted).every(({ entries }) => isCommitted(entries[0])) ? LOST : undefined
      }
      this.typicalMs += (clock.elapsed() - startedAt - this.typicalMs) / 8
      const block = await this.decode(key, fragments.slice(0, charter.data))
      if (block !== undefined) return block
      await collect(zone.hosts.length)
      return await this.decodeAround(zone, key, fragments, replies)
    } finally {
      hedge.cancel()
    }
  }

  /** Our own lane costs no traffic, and data lanes need no decoding. */
  private inOrder (zone: Descriptor): number[] {
    const cost = (host: string): number => host === this.context.ports.id ? 0 : this.peers.isSilent(host) ? 2 : 1
    return [...zone.hosts.keys()].sort((a, b) => cost(zone.hosts[a]) - cost(zone.hosts[b]))
  }

  private async decode (key: string, fragments: Fragment[]): Promise<Uint8Array | undefined> {
    if (fragments.some(({ blockLength }) => blockLength !== fragments[0].blockLength)) return undefined
    const block = decodeBlock(this.context.terms.charter, fragments)
    // A host that lacks the hash function rebuilds on the strength of the checksums.
    return await hashesTo(key, block, this.context.settings.hashers) === false ? undefined : block
  }

  /** Some fragment is wrong though its checksum is right. Finds a set without it, and sends its host the true one. */
  private async decodeAround (zone: Descriptor, key: string, fragments: Fragment[], replies: Replies): Promise<Uint8Array | typeof LOST> {
    const { terms: { charter }, lifetime } = this.context
    let tried = 0
    for (const chosen of combinations(fragments, charter.data)) {
      if (++tried > MAX_COMBINATIONS) break
      const block = await this.decode(key, chosen)
      if (block === undefined) continue
      for (const [lane, fragment] of encodeBlock(key, charter, block).entries()) {
        const theirs = replies[lane]?.fragments[0]
        if (theirs === undefined || equals(theirs, fragment)) continue
        const entry = entryOf({ key, length: block.length })
        await lifetime.attempt(this.peers.ask(zone.hosts[lane], { zone, lane, type: 'write', write: { entry, fragment } }))
      }
      return block
    }
    confirmRead(zone, replies)
    if (fragments.length < zone.hosts.length && replies.some(isLost)) {
      throw new Refused('too-few-hosts', `The fragments that can be reached do not match the block's hash, and some hosts of zone ${zoneName(zone.prefix)} do not answer`)
    }
    return LOST
  }
}
