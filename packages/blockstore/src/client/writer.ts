import { Locks } from '@shingle/overlay'
import { encodeBlock } from '../coding/erasure.ts'
import { pointOf } from '../coding/key.ts'
import { BlockTooLargeError } from '../errors.ts'
import { FOUND, blockCost, entryOf, isClaimed } from '../host/claims.ts'
import { Refused, granted, isGranted, isLost, isRefused } from '../network/refusal.ts'
import { FEW_TIPS } from '../network/scout.ts'
import { maxBlockSize } from '../settings.ts'
import { zoneName } from '../zones/descriptor.ts'
import { AGAIN } from './errand.ts'
import { confirmAbsence } from './reader.ts'
import type { Errands } from './errand.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from '../network/peers.ts'
import type { Descriptor, Reply } from '../wire/messages.ts'
import type { Locator } from '../zones/locator.ts'

const holds = (answer: Reply | undefined): boolean => isGranted(answer) && answer.entries[0]?.held
const hadOurClaim = (answer: Reply | undefined): boolean => isClaimed(answer?.entries[0]?.claims ?? [])

/** What a write says of a block. */
interface Word {
  key: string
  /** Who claims it, or releases the claim. */
  peer: string
  length?: number
  released?: boolean
  /** By lane. */
  fragments?: Uint8Array[]
}

/** Everything that changes this node's claims. */
export class Writer {
  private lastStamp = 0
  /** Our own calls on one block take effect in the order that they were made. */
  private readonly turns = new Locks<string>()

  constructor (private readonly context: Context, private readonly peers: Peers, private readonly locator: Locator, private readonly errands: Errands) {}

  nextStamp (): number {
    return (this.lastStamp = Math.max(this.lastStamp + 1, this.context.ports.clock.now()))
  }

  /** Resolves once every lane has its fragment on disk, under one descriptor. */
  async put (key: string, block: Uint8Array, signal?: AbortSignal, peer = this.context.ports.id): Promise<void> {
    const { terms, lifetime } = this.context
    const point = pointOf(key)
    await this.turns.run([key], async () => {
      if (await this.locator.locate(point) === undefined) await this.locator.found()
      const limit = maxBlockSize(terms.charter)
      if (block.length > limit) throw new BlockTooLargeError(`The block has ${block.length} bytes, and this store takes at most ${limit}`)
      const fragments = encodeBlock(key, terms.charter, block)
      let isFirstPut: boolean | undefined
      let stored = false
      try {
        const done = await this.errands.run(point, signal, async zone => {
          let replies = await this.write(zone, { key, peer, length: block.length, fragments })
          // Any earlier claim of ours is in all but `parity` lanes. A full lane has no fragment, or it would not have to grow.
          const telling = replies.filter(answer => isGranted(answer) || isRefused(answer, 'zone-full', 'host-full'))
          if (!stored) isFirstPut = telling.length > terms.charter.parity && !telling.some(hadOurClaim)
          stored ||= replies.some(answer => isGranted(answer) || isRefused(answer, 'silent', 'busy', 'stale'))
          // From here on the lanes count the block as stored, and miss it if it goes.
          if (replies.every(isGranted) && replies.length > 1) {
            replies = await this.write(zone, { key, peer, length: block.length })
            if (replies.every(isGranted) && !replies.every(holds)) return AGAIN
          }
          return replies.every(isGranted) || await this.clearWay(zone, replies, blockCost(block.length, terms.charter))
        })
        if (done === undefined) throw new Refused('too-few-hosts', 'The hosts that were to found the store did not answer')
      } catch (error) {
        // Fragments of a write that failed would take up room, and might pass for a stored block.
        if (stored && isFirstPut === true) await lifetime.attempt(this.withdraw(point, key, peer))
        throw error
      }
    })
  }

  /** Resolves once the release is in so many lanes that the others could not bring the block back. */
  async delete (key: string, signal?: AbortSignal): Promise<void> {
    await this.turns.run([key], async () => {
      const replies = await this.release(key, this.context.ports.id, signal)
      // A recovered block has lost its claims. Whoever deletes it without having claimed it since is taken for its owner.
      const isFound = (answer: Reply | undefined): boolean => answer?.entries[0]?.found === true
      if (replies.some(isFound) && replies.filter(hadOurClaim).every(isFound)) await this.release(key, FOUND, signal)
    })
  }

  /**
   * Whether the block is stored, claiming it if it is. Helia skips the `put` of a block that
   * `has` finds, so without the claim another node's `gc()` could remove a block that this one added.
   */
  async has (key: string, signal?: AbortSignal): Promise<boolean> {
    const { terms, ports } = this.context
    return await this.turns.run([key], async () => await this.errands.run(pointOf(key), signal, async zone => {
      const isReadable = (replies: Replies): boolean => replies.filter(holds).length >= terms.charter.data
      let replies = await this.peers.askLanes(zone, () => ({ read: { key, peek: true } }),
        replies => isReadable(replies) || replies.filter(answer => isGranted(answer) && !holds(answer)).length > terms.charter.parity)
      if (isReadable(replies) && !replies.filter(holds).every(answer => hadOurClaim(answer) && answer?.entries[0].pending === false)) {
        replies = await this.write(zone, { key, peer: ports.id }, replies => isReadable(replies) && this.peers.heardFromLiving(zone, replies))
        // A peer that may only read has nothing to protect.
        if (!isReadable(replies) && replies.some(answer => isRefused(answer, 'not-allowed'))) return true
      }
      if (isReadable(replies)) return true
      confirmAbsence(zone, replies, terms.charter)
      return false
    })) ?? false
  }

  /** Returns what the lanes knew before. */
  private async release (key: string, peer: string, signal?: AbortSignal): Promise<Replies> {
    const heard: Replies = []
    await this.errands.run(pointOf(key), signal, async zone => {
      const isEnough = (replies: Replies): boolean => replies.filter(isGranted).length > this.context.terms.charter.parity
      const replies = await this.write(zone, { key, peer, released: true }, replies => isEnough(replies) && this.peers.heardFromLiving(zone, replies))
      heard.push(...replies)
      return (isEnough(replies) && !replies.some(answer => isRefused(answer, 'busy', 'stale'))) || await this.clearWay(zone, replies, 0)
    })
    return heard
  }

  private async withdraw (point: string, key: string, peer: string): Promise<void> {
    const zone = this.context.zones.find(point)
    // Recovery may fail and be tried again, and a release would make its strays look deleted.
    if (zone !== undefined && peer !== FOUND) await this.write(zone, { key, peer, released: true }, replies => this.peers.heardFromLiving(zone, replies))
  }

  private async write (zone: Descriptor, { key, peer, length = 0, released = false, fragments = [] }: Word, enough?: (replies: Replies) => boolean): Promise<Replies> {
    const stamp = this.nextStamp()
    const entry = entryOf({ key, length, claims: [{ peer, stamp, released }], pending: fragments.length > 1 && peer !== FOUND })
    const replies = await this.peers.askLanes(zone, lane => ({ write: { entry, fragment: fragments[lane] } }), enough)
    const earlier = Math.max(0, ...replies.map(answer => answer?.entries[0]?.claims[0]?.stamp ?? 0))
    if (earlier < stamp) return replies
    // Our clock has gone back since an earlier run, whose word outranks this one.
    this.lastStamp = Math.max(this.lastStamp, earlier)
    throw new Refused('busy', 'A later claim by this peer is stored. Is its identity in use twice?')
  }

  /** Has the hosts remove what stopped a write, or throws what cannot be removed. */
  private async clearWay (zone: Descriptor, replies: Replies, bytes: number): Promise<typeof AGAIN> {
    const lost = replies.findIndex(isLost)
    const serving = replies.findIndex(answer => answer !== undefined && !isLost(answer))
    const { data, parity } = this.context.terms.charter
    // A host whose disk fails gives its lane away when it is asked for room.
    const needsRoom = (answer: Reply | undefined, lane: number): boolean =>
      isRefused(answer, 'host-full') || (isRefused(answer, 'disk') && !this.peers.isEarly(zone.hosts[lane]))
    for (const [lane, answer] of replies.entries()) {
      if (answer !== undefined && !isLost(answer) && !needsRoom(answer, lane) && !isRefused(answer, 'zone-full', 'busy')) granted(answer)
    }
    const absent = replies.findIndex(answer => isRefused(answer, 'absent'))
    if (absent >= 0 && serving >= 0 && isGranted(await this.peers.refill(zone, absent, 0))) return AGAIN
    if (replies.filter(isLost).length > parity) {
      throw new Refused('too-few-hosts', `Only ${replies.length - replies.filter(isLost).length} of the ${data + parity} hosts of zone ${zoneName(zone.prefix)} answer`)
    }
    for (const answer of replies) if (answer !== undefined && isRefused(answer, 'busy')) granted(answer)

    if (lost >= 0) {
      granted(await this.peers.ask(zone.hosts[serving], { zone, lane: serving, replace: { lost } }))
    } else if (replies.some(answer => isRefused(answer, 'zone-full'))) {
      granted(await this.peers.ask(zone.hosts[serving], { zone, lane: serving, split: true }))
    } else {
      const full = replies.findIndex(needsRoom)
      // A writer hears from every host that it writes to, so it knows best where there is room.
      const tips = this.peers.transferSet.tips(FEW_TIPS).map(tip => tip.peer)
      granted(await this.peers.ask(zone.hosts[full], { zone, lane: full, makeRoom: { bytes, tips } }))
    }
    return AGAIN
  }
}
