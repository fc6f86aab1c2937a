import { pointOf } from '../coding/key.ts'
import { encodeBlock } from '../coding/erasure.ts'
import { blockCost, isClaimed } from '../host/claims.ts'
import { BlockTooLargeError } from '../errors.ts'
import { Refused, granted, isGranted, isLost, isRefused } from '../network/refusal.ts'
import { FEW_TIPS } from '../network/scout.ts'
import { maxBlockSize } from '../settings.ts'
import { Turns } from '../util/turns.ts'
import { zoneName } from '../zones/descriptor.ts'
import { AGAIN } from './errand.ts'
import { confirmAbsence } from './reader.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from '../network/peers.ts'
import type { Descriptor, Reply } from '../wire/messages.ts'
import type { Locator } from '../zones/locator.ts'
import type { Errands } from './errand.ts'

const holds = (answer: Reply | undefined): boolean => isGranted(answer) && answer.entries[0]?.held
const hadOurClaim = (answer: Reply | undefined): boolean => isClaimed(answer?.entries[0]?.claims ?? [])

/** Everything that changes this node's claims. */
export class Writer {
  private lastStamp = 0
  /** Our own calls on one block take effect in the order that they were made. */
  private readonly turns = new Turns()

  constructor (private readonly context: Context, private readonly peers: Peers, private readonly locator: Locator, private readonly errands: Errands) {}

  /** Resolves once every lane has its fragment on disk, under one descriptor. */
  async put (key: string, block: Uint8Array, signal?: AbortSignal): Promise<void> {
    const { terms, life } = this.context
    const point = pointOf(key)
    await this.turns.take(key, async () => {
      if (await this.locator.locate(point) === undefined) await this.locator.found()
      const limit = maxBlockSize(terms.charter)
      if (block.length > limit) throw new BlockTooLargeError(`The block has ${block.length} bytes, and this store takes at most ${limit}`)
      const fragments = encodeBlock(key, terms.charter, block)
      let isFirstPut: boolean | undefined
      let stored = false
      try {
        const done = await this.errands.run(point, signal, async zone => {
          const replies = await this.write(zone, key, block.length, false, fragments)
          // Any earlier claim of ours is in all but `parity` lanes. A full lane has no fragment, or it would not have to grow.
          const telling = replies.filter(answer => isGranted(answer) || isRefused(answer, 'zone-full', 'host-full'))
          if (!stored) isFirstPut = telling.length > terms.charter.parity && !telling.some(hadOurClaim)
          stored ||= replies.some(answer => isGranted(answer) || isRefused(answer, 'silent', 'busy', 'stale'))
          return replies.every(isGranted) || await this.clearWay(zone, replies, blockCost(block.length, terms.charter))
        })
        if (done === undefined) throw new Refused('too-few-hosts', 'The hosts that were to found the store did not answer')
      } catch (error) {
        // Fragments of a write that failed would take up room, and might pass for a stored block.
        if (stored && isFirstPut === true) await life.attempt(this.withdraw(point, key))
        throw error
      }
    })
  }

  /** Resolves once the release is in so many lanes that the others could not bring the block back. */
  async delete (key: string, signal?: AbortSignal): Promise<void> {
    await this.turns.take(key, async () => await this.errands.run(pointOf(key), signal, async zone => {
      const isEnough = (replies: Replies): boolean => replies.filter(isGranted).length > this.context.terms.charter.parity
      const replies = await this.write(zone, key, 0, true, [], replies => isEnough(replies) && this.peers.heardFromLiving(zone, replies))
      return (isEnough(replies) && !replies.some(answer => isRefused(answer, 'busy', 'stale'))) || await this.clearWay(zone, replies, 0)
    }))
  }

  /**
   * Whether the block is stored, claiming it if it is. Helia skips the `put` of a block that
   * `has` finds, so without the claim another node's `gc()` could remove a block that this one added.
   */
  async has (key: string, signal?: AbortSignal): Promise<boolean> {
    const { terms } = this.context
    return await this.turns.take(key, async () => await this.errands.run(pointOf(key), signal, async zone => {
      const isReadable = (replies: Replies): boolean => replies.filter(holds).length >= terms.charter.data
      let replies = await this.peers.askLanes(zone, () => ({ read: { key, peek: true } }),
        replies => isReadable(replies) || replies.filter(answer => isGranted(answer) && !holds(answer)).length > terms.charter.parity)
      if (isReadable(replies) && !replies.filter(holds).every(hadOurClaim)) {
        replies = await this.write(zone, key, 0, false, [], replies => isReadable(replies) && this.peers.heardFromLiving(zone, replies))
        // A peer that may only read has nothing to protect.
        if (!isReadable(replies) && replies.some(answer => isRefused(answer, 'not-allowed'))) return true
      }
      if (isReadable(replies)) return true
      confirmAbsence(zone, replies, terms.charter)
      return false
    })) ?? false
  }

  private async withdraw (point: string, key: string): Promise<void> {
    const zone = this.context.zones.find(point)
    if (zone !== undefined) await this.write(zone, key, 0, true, [], replies => this.peers.heardFromLiving(zone, replies))
  }

  private async write (
    zone: Descriptor, key: string, length: number, released: boolean, fragments: Uint8Array[], enough?: (replies: Replies) => boolean
  ): Promise<Replies> {
    const { id, clock } = this.context.ports
    const stamp = this.lastStamp = Math.max(this.lastStamp + 1, clock.now())
    const entry = { key, length, claims: [{ peer: id, stamp, released }], held: false }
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
    for (const answer of replies) {
      if (answer !== undefined && !isLost(answer) && !isRefused(answer, 'zone-full', 'host-full', 'busy')) granted(answer)
    }
    if (replies.filter(isLost).length > parity) {
      throw new Refused('too-few-hosts', `Only ${replies.length - replies.filter(isLost).length} of the ${data + parity} hosts of zone ${zoneName(zone.prefix)} answer`)
    }
    for (const answer of replies) if (answer !== undefined && isRefused(answer, 'busy')) granted(answer)

    if (lost >= 0) {
      granted(await this.peers.ask(zone.hosts[serving], { zone, lane: serving, replace: { lost } }))
    } else if (replies.some(answer => isRefused(answer, 'zone-full'))) {
      granted(await this.peers.ask(zone.hosts[serving], { zone, lane: serving, split: true }))
    } else {
      const full = replies.findIndex(answer => isRefused(answer, 'host-full'))
      // A writer hears from every host that it writes to, so it knows best where there is room.
      const tips = this.peers.transferSet.tips(FEW_TIPS).map(tip => tip.peer)
      granted(await this.peers.ask(zone.hosts[full], { zone, lane: full, makeRoom: { bytes, tips } }))
    }
    return AGAIN
  }
}
