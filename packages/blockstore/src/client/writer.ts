import { Locks } from '@shingle/overlay'
import { LIST_KEY, SALVAGED } from '../claims/claimants.ts'
import { blockCost, entryOf, isCommittedClaim, isLive, supersedes } from '../claims/claims.ts'
import { encodeBlock } from '../coding/erasure.ts'
import { isRecordKey, pointOf } from '../coding/key.ts'
import { BlockTooLargeError } from '../errors.ts'
import { Refused, granted, isGranted, isLost, isRefused } from '../wire/refusal.ts'
import { FEW_TIPS } from '../network/scout.ts'
import { RESERVE_REACHED } from '../placement/reserve.ts'
import { laneCount, maxBlockSize } from '../settings.ts'
import { zoneName } from '../zones/descriptor.ts'
import { AGAIN } from './zone-calls.ts'
import { confirmAbsence } from './reader.ts'
import type { ZoneCalls } from './zone-calls.ts'
import type { Headroom } from './headroom.ts'
import type { Context } from '../context.ts'
import type { Peers, Replies } from '../network/peers.ts'
import type { Claim, Descriptor, Entry, Reply } from '../wire/messages.ts'
import type { Locator } from '../network/locator.ts'

const entryIn = (answer: Reply | undefined): Entry | undefined => isGranted(answer) ? answer.entries[0] : undefined
const holds = (answer: Reply | undefined): boolean => entryIn(answer)?.held === true
const mayHold = (answer: Reply | undefined): boolean => holds(answer) || entryIn(answer)?.unread === true
const holdsForUs = (answer: Reply | undefined): boolean => holds(answer) && isCommittedClaim(entryIn(answer)?.claims[0])
const hadClaim = (answer: Reply | undefined): boolean => isLive(entryIn(answer)?.claims[0])

/** A claim to be written. With no stamp it gets one above any that the lanes have. With one, it fails as `overruled` if they have a later. */
export type Word = Pick<Claim, 'by'> & Partial<Claim>

type Rounds = 'first round' | 'both rounds'

interface Parts {
  peers: Peers
  locator: Locator
  zoneCalls: ZoneCalls
  headroom: Headroom
}

/** Everything that changes claims. */
export class Writer {
  private lastStamp = 0
  /** Our own calls on one claim take effect in the order that they were made. */
  private readonly turns = new Locks<string>()

  constructor (private readonly context: Context<'lifetime' | 'ports' | 'terms' | 'zones'>, private readonly parts: Parts) {}

  /** Resolves once every lane has its fragment on disk, under one descriptor. */
  async put (key: string, block: Uint8Array, words: Word[], signal?: AbortSignal): Promise<void> {
    await this.send(key, block, words, 'both rounds', signal)
  }

  /** The first round of a `put`, for a caller that will `commit` many blocks together. */
  async draft (key: string, block: Uint8Array, words: Word[]): Promise<void> {
    await this.send(key, block, words, 'first round')
  }

  /** The second round. False if some lane no longer has its fragment, so that the block must be put again. */
  async commit (key: string, words: Word[], signal?: AbortSignal): Promise<boolean> {
    return await this.inTurn(key, words, async () => await this.parts.zoneCalls.run(pointOf(key), signal, async zone => {
      const replies = await this.write(zone, entryOf({ key, claims: this.stamped(words) }), words)
      return replies.every(isGranted) ? replies.every(holds) : await this.clearWay(zone, replies, 0)
    })) ?? false
  }

  /** Whether the block is stored, claiming it if it is. */
  async claim (key: string, words: Word[], signal?: AbortSignal): Promise<boolean> {
    return await this.inTurn(key, words, async () => await this.claimStored(key, words, signal))
  }

  /** Changes or releases claims. Resolves, with what the lanes knew before, once so many have noted it that the others could not undo it. */
  async amend (key: string, words: Word[], signal?: AbortSignal): Promise<Entry[]> {
    const { peers, zoneCalls } = this.parts
    const isEnough = (replies: Replies): boolean => replies.filter(isGranted).length > this.context.terms.charter.parity
    const known: Entry[] = []
    await this.inTurn(key, words, async () => await zoneCalls.run(pointOf(key), signal, async zone => {
      const entry = entryOf({ key, claims: this.stamped(words) })
      const replies = await this.write(zone, entry, words, [], replies => isEnough(replies) && peers.heardFromLiving(zone, replies))
      known.push(...replies.flatMap(answer => entryIn(answer) ?? []))
      return (isEnough(replies) && !replies.some(answer => isRefused(answer, 'busy', 'stale'))) || await this.clearWay(zone, replies, 0)
    }))
    return known
  }

  /** Releases this node's own claim. A recovered block has lost its claims, so whoever deletes it without having claimed it since is taken for its owner. */
  async delete (key: string, signal?: AbortSignal): Promise<void> {
    const { peers, zoneCalls } = this.parts
    const known = await this.amend(key, [{ by: this.context.ports.id, released: true }], signal)
    if (!known.some(({ loose, claims }) => loose > claims.filter(isLive).length)) return
    const claimedAt = Math.max(0, ...known.flatMap(({ claims }) => claims.filter(isLive)).map(({ stamp }) => stamp))
    const replies = await zoneCalls.run(pointOf(key), signal, async zone =>
      await peers.askLanes(zone, () => ({ type: 'read', read: { key, peek: true, by: [SALVAGED] } }), replies => peers.heardFromLiving(zone, replies)))
    const isSalvaged = replies?.some(answer => hadClaim(answer) && (entryIn(answer)?.claims[0].stamp ?? 0) > claimedAt)
    if (isSalvaged === true) await this.amend(key, [{ by: SALVAGED, released: true }], signal)
  }

  private async inTurn<T> (key: string, words: Word[], task: () => Promise<T>): Promise<T> {
    return await this.turns.run(words.map(({ by }) => `${key} ${by}`), task)
  }

  private async send (key: string, block: Uint8Array, words: Word[], rounds: Rounds, signal?: AbortSignal): Promise<void> {
    const { locator, headroom } = this.parts
    const { terms } = this.context
    await this.inTurn(key, words, async () => {
      if (await locator.locate(pointOf(key)) === undefined) await locator.found()
      const limit = maxBlockSize(terms.charter)
      if (block.length > limit) throw new BlockTooLargeError(`The block has ${block.length} bytes, and this store takes at most ${limit}`)
      const store = async (): Promise<void> => await this.store(key, block, words, rounds, signal)
      // Neither the list of files nor a recovery may wait for room.
      if (isRecordKey(key) || words[0].by === SALVAGED) return await store()
      const isStored = await headroom.spend(laneCount(terms.charter) * blockCost(block.length, terms.charter), store) || await this.claimStored(key, words, signal)
      if (!isStored) throw new Refused('store-full', RESERVE_REACHED)
    })
  }

  private async store (key: string, block: Uint8Array, words: Word[], rounds: Rounds, signal?: AbortSignal): Promise<void> {
    const { terms: { charter }, lifetime, ports } = this.context
    const fragments = encodeBlock(key, charter, block)
    let isFirstPut: boolean | undefined
    let stored = false
    try {
      const done = await this.parts.zoneCalls.run(pointOf(key), signal, async zone => {
        const entry = entryOf({ key, length: block.length, claims: this.stamped(words) })
        const draft = this.draftOf(entry)
        let replies = await this.write(zone, draft ?? entry, words, fragments)
        // Any earlier claim of ours is in all but `parity` lanes. A full lane has no fragment, or it would not have to grow.
        const telling = replies.filter(answer => isGranted(answer) || isRefused(answer, 'zone-full', 'host-full'))
        if (!stored) isFirstPut = telling.length > charter.parity && !telling.some(hadClaim)
        stored ||= replies.some(answer => isGranted(answer) || isRefused(answer, 'silent', 'busy', 'stale'))
        // From here on the lanes count the block as stored, and miss it if it goes.
        if (rounds === 'both rounds' && draft !== undefined && replies.every(isGranted) && !replies.every(holdsForUs)) {
          replies = await this.write(zone, entry, words)
          if (replies.every(isGranted) && !replies.every(holds)) return AGAIN
        }
        return replies.every(isGranted) || await this.clearWay(zone, replies, blockCost(block.length, charter))
      })
      if (done === undefined) throw new Refused('too-few-hosts', 'The hosts that were to found the store did not answer')
    } catch (error) {
      // Fragments of a write that failed would take up room, and might pass for a stored block. An add releases its own, and a recovery is tried again.
      if (stored && isFirstPut === true && words[0].by === ports.id) await lifetime.attempt(this.withdraw(key))
      throw error
    }
  }

  private async claimStored (key: string, words: Word[], signal?: AbortSignal): Promise<boolean> {
    const { peers, zoneCalls } = this.parts
    const { terms } = this.context
    return await zoneCalls.run(pointOf(key), signal, async zone => {
      const isReadable = (replies: Replies): boolean => replies.filter(holds).length >= terms.charter.data
      let replies = await peers.askLanes(zone, () => ({ type: 'read', read: { key, peek: true, by: [words[0].by] } }),
        replies => isReadable(replies) || replies.filter(answer => isGranted(answer) && !mayHold(answer)).length > terms.charter.parity)
      if (isReadable(replies) && !replies.filter(holds).every(holdsForUs)) {
        const entry = entryOf({ key, claims: this.stamped(words) })
        for (const round of [this.draftOf(entry) ?? [], entry].flat()) {
          if (isReadable(replies)) replies = await this.write(zone, round, words, [], replies => isReadable(replies) && peers.heardFromLiving(zone, replies))
        }
      }
      if (isReadable(replies)) return true
      confirmAbsence(zone, replies, terms.charter)
      return false
    }) ?? false
  }

  /**
   * The first of two rounds, whose claims are pending. One that is cut off may keep a few fragments of a block that others have released,
   * and that is no loss. A recovery needs no such round, as it is tried again, nor does the list, whose bytes every host knows.
   */
  private draftOf (entry: Entry): Entry | undefined {
    const isOneRound = laneCount(this.context.terms.charter) === 1 || entry.claims[0].by === SALVAGED || entry.key === LIST_KEY
    return isOneRound ? undefined : { ...entry, claims: entry.claims.map(claim => ({ ...claim, pending: true })) }
  }

  private async withdraw (key: string): Promise<void> {
    const zone = this.context.zones.find(pointOf(key))
    const words = [{ by: this.context.ports.id, released: true }]
    if (zone !== undefined) await this.write(zone, entryOf({ key, claims: this.stamped(words) }), words, [], replies => this.parts.peers.heardFromLiving(zone, replies))
  }

  private stamped (words: Word[]): Claim[] {
    const stamp = this.lastStamp = Math.max(this.lastStamp + 1, this.context.ports.clock.now())
    return words.map(word => ({ stamp, released: false, ...word }))
  }

  private async write (zone: Descriptor, entry: Entry, words: Word[], fragments: Uint8Array[] = [], enough?: (replies: Replies) => boolean): Promise<Replies> {
    const replies = await this.parts.peers.askLanes(zone, lane => ({ type: 'write', write: { entry, fragment: fragments[lane] } }), enough)
    const earlier = replies.flatMap(answer => entryIn(answer)?.claims ?? [])
    for (const [at, ours] of entry.claims.entries()) {
      const later = earlier.filter(theirs => theirs.by === ours.by && supersedes(theirs, ours))
      if (later.length === 0 || (ours.released && !later.some(isLive))) continue
      if (words[at].stamp !== undefined) throw new Refused('overruled', 'The file was removed meanwhile')
      // Our clock has gone back since an earlier run, whose word outranks this one.
      this.lastStamp = Math.max(this.lastStamp, ...later.map(({ stamp }) => stamp))
      throw new Refused('busy', 'A later claim by this peer is stored. Is its identity in use twice?')
    }
    return replies
  }

  /** Has the hosts remove what stopped a write, or throws what cannot be removed. */
  private async clearWay (zone: Descriptor, replies: Replies, bytes: number): Promise<typeof AGAIN> {
    const { peers } = this.parts
    const lost = replies.findIndex(isLost)
    const serving = replies.findIndex(answer => answer !== undefined && !isLost(answer))
    const { data, parity } = this.context.terms.charter
    // A host whose disk fails gives its lane away when it is asked for room.
    const needsRoom = (answer: Reply | undefined): boolean => isRefused(answer, 'host-full', 'disk')
    for (const answer of replies) {
      if (answer !== undefined && !isLost(answer) && !needsRoom(answer) && !isRefused(answer, 'zone-full', 'busy')) granted(answer)
    }
    const absent = replies.findIndex(answer => isRefused(answer, 'absent'))
    if (absent >= 0 && serving >= 0 && isGranted(await peers.refill(zone, absent, 0))) return AGAIN
    if (replies.filter(isLost).length > parity) {
      for (const answer of replies) if (answer !== undefined && isRefused(answer, 'unreadable')) granted(answer)
      throw new Refused('too-few-hosts', `Only ${replies.length - replies.filter(isLost).length} of the ${data + parity} hosts of zone ${zoneName(zone.prefix)} answer`)
    }
    for (const answer of replies) if (answer !== undefined && isRefused(answer, 'busy')) granted(answer)

    if (lost >= 0) {
      granted(await peers.ask(zone.hosts[serving], { zone, lane: serving, type: 'replace', replace: { lost } }))
    } else if (replies.some(answer => isRefused(answer, 'zone-full'))) {
      granted(await peers.ask(zone.hosts[serving], { zone, lane: serving, type: 'split', split: true }))
    } else {
      const full = replies.findIndex(needsRoom)
      // A writer hears from every host that it writes to, so it knows best where there is room.
      const tips = peers.transferSet.tips(FEW_TIPS).map(tip => tip.peer)
      granted(await peers.ask(zone.hosts[full], { zone, lane: full, type: 'makeRoom', makeRoom: { bytes, tips } }))
    }
    return AGAIN
  }
}
