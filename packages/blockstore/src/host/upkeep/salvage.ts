import { backoffMs } from '@shingle/overlay'
import { SALVAGED, isLoose } from '../../claims/claimants.ts'
import { TOMBSTONE_MS, entryOf, isClaimed, isCommitted, isLive } from '../../claims/claims.ts'
import { positionOf } from '../../claims/position.ts'
import { decodeBlock } from '../../coding/erasure.ts'
import { identifyFragment, unpackFragment } from '../../coding/fragment.ts'
import { hashesTo, isKey, pointOf } from '../../coding/key.ts'
import { listZone } from '../../network/listing.ts'
import { Refused, granted, isGranted, isRefusal, isRefused, reply } from '../../wire/refusal.ts'
import { MAX_LANES } from '../../settings.ts'
import { inParallel, shared } from '../../util/concurrency.ts'
import { CHECK_PERIOD_MS } from '../lanes/lane-table.ts'
import { takeStock } from '../recovery/stocktake.ts'
import type { Auditor } from '../recovery/auditor.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Shelf } from '../lanes/shelf.ts'
import type { Strays } from '../lanes/strays.ts'
import type { Writer } from '../../client/writer.ts'
import type { Fragment } from '../../coding/fragment.ts'
import type { Context } from '../../context.ts'
import type { Peers, Replies } from '../../network/peers.ts'
import type { Coding } from '../../settings.ts'
import type { Survey } from '../../survey/survey.ts'
import type { Claim, Descriptor, Reply, Seek } from '../../wire/messages.ts'
import type { Locator } from '../../network/locator.ts'

const STRAYS_AT_ONCE = 4
/** How long a host that has lost its index looks for its store, before it founds zones of its own. */
const SEARCH_TICKS = 3

interface Parts {
  peers: Peers
  locator: Locator
  table: LaneTable
  index: LaneIndex
  shelf: Shelf
  auditor: Auditor
  strays: Strays
  writer: Writer
  survey: Survey
}

interface Stray extends Fragment {
  key: string
  coding: Coding
  bytes: Uint8Array
}

/**
 * Settles strays. Each is offered to its lane, recovered with its fellows, or deleted once every lane of its zone disowns it.
 * A sound stray is never deleted on this host's evidence alone.
 */
export class Salvage {
  private ticks = 0
  private passes = 0
  private passAt = 0
  /** During a repair, nothing is waited for. */
  private reviews = 0

  constructor (private readonly context: Context, private readonly parts: Parts) {}

  /** Called every tick. Strays that stay are tried ever more rarely. */
  async tend (tickMs: number): Promise<void> {
    const { clock } = this.context.ports
    this.ticks++
    if (await this.mayBeBack()) await this.remount()
    if (this.parts.strays.size === 0) this.hasten()
    else if (clock.elapsed() >= this.passAt) {
      await this.settle()
      this.passAt = clock.elapsed() + backoffMs({ firstMs: tickMs, slowestMs: CHECK_PERIOD_MS }, Math.max(0, this.passes++ - SEARCH_TICKS))
    }
  }

  hasten (): void {
    this.passes = this.passAt = 0
  }

  /** For a repair. Returns how many strays of unknown blocks stay. Once that has been reported, they no longer put the store in doubt. */
  async review (): Promise<number> {
    const { strays } = this.parts
    if (await this.context.disks.isAway()) await this.remount()
    const { reported } = strays.counts
    this.reviews++
    // Twice, as the first pass may only give the blocks a zone.
    await this.settle().then(this.settle).finally(() => this.reviews--)
    return strays.counts.doubtful + Math.max(0, strays.counts.reported - reported)
  }

  /** An empty folder may be the place where a disk is about to be mounted again, so it is waited for as a silent host is. */
  private async mayBeBack (): Promise<boolean> {
    const { disks, ports, settings } = this.context
    if (!await disks.isAway()) return false
    return await ports.fragments.volume() !== undefined || ports.clock.elapsed() - (disks.awaySince ?? Infinity) >= settings.repairAfterMs
  }

  /** Goes on with whatever is in the place of the disk that went away, as a restart would. */
  private readonly remount = shared(async (): Promise<void> => {
    const { table, index, strays } = this.parts
    const { disks, ports } = this.context
    if (disks.awaySince === undefined) return
    await disks.mount(async () => await takeStock(ports.fragments, index, strays))
    for (const lane of table.all()) Object.assign(lane, { confirmed: false, checkAt: 0, retryAt: 0 })
    this.hasten()
  })

  readonly settle = shared(async (): Promise<void> => {
    const { strays } = this.parts
    await this.context.disks.refuseIfAway()
    // One search for a zone that cannot be found is enough for a pass.
    const unfound = new Set<string>()
    await inParallel(strays.all(), STRAYS_AT_ONCE, async ({ index, key }) => {
      if (strays.has(index, key)) await this.context.lifetime.attempt(this.settleOne(index, key, unfound))
      this.context.lifetime.check()
    })
  })

  async answer ({ key }: Seek): Promise<Reply> {
    const { table, shelf, strays } = this.parts
    await this.context.disks.refuseIfAway()
    if (!isKey(key)) throw new Refused('invalid', 'That is not a key')
    const index = Array.from({ length: MAX_LANES }, (_, index) => index).find(index => strays.has(index, key))
    const fragment = index === undefined ? undefined : await shelf.load(index, key)
    const pages = await Promise.all(table.covering(pointOf(key)).map(async lane => {
      await this.parts.index.ready(lane)
      return await this.parts.index.page(lane, { within: positionOf(key) })
    }))
    const entries = pages.flatMap(page => page.entries).filter(entry => entry.key === key)
    return reply({ entries, fragments: fragment instanceof Uint8Array ? [fragment] : [] })
  }

  private async settleOne (index: number, key: string, unfound: Set<string>): Promise<void> {
    const { peers, shelf, strays } = this.parts
    const { terms } = this.context
    const bytes = await shelf.load(index, key)
    const found = bytes === 'unread' ? undefined : identifyFragment(key, bytes)
    const stray = found?.index === index ? { ...found, key, bytes: bytes as Uint8Array } : undefined
    if (stray === undefined) strays.settle(index, key, 'examined')
    else terms.consider({ ...stray.coding, slotSize: 0 })

    const zone = await this.zoneOf(key, unfound)
    const replies = zone === undefined ? [] : await peers.askLanes(zone, lane => ({ type: 'read', read: { key, peek: lane !== index, by: [] } }))
    if (stray === undefined) return this.isDispensable(index, key, bytes === 'unread', replies) ? await shelf.discard(index, key) : undefined
    if (zone !== undefined && replies.some(answer => isGranted(answer) && answer.entries.length > 0)) return await this.offer(stray, zone, replies)
    if (zone !== undefined && replies.every(isGranted)) return await this.recover(stray, zone, 'zone answers')
    // A descriptor may be stale with none in its place, if only the other half of its zone has been heard of.
    const others = zone?.hosts.filter((_, lane) => !isRefused(replies[lane], 'absent', 'stale')) ?? []
    const isVacant = others.length <= terms.charter.parity && others.every(host => peers.isLongGone(host))
    if (isVacant && this.isAdrift && (this.ticks > SEARCH_TICKS || this.reviews > 0)) await this.recover(stray, zone, 'zone is gone')
  }

  /** For a stray that is missing, damaged or unreadable. It is given up once its lane has shown a sound one, or no stored block needs it. */
  private isDispensable (index: number, key: string, mayBeSound: boolean, replies: Replies): boolean {
    const { charter } = this.context.terms
    if (unpackFragment(key, charter, index, replies[index]?.fragments[0]) !== undefined) return true
    const answers = replies.filter(isGranted)
    return answers.length >= charter.data && !answers.some(({ entries }) => isCommitted(entries[0])) && !(mayBeSound && this.isAdrift)
  }

  private get isAdrift (): boolean {
    return this.context.ports.clock.now() < this.parts.strays.adriftUntil
  }

  private get lostAt (): number {
    return this.parts.strays.adriftUntil - TOMBSTONE_MS
  }

  private async zoneOf (key: string, unfound: Set<string>): Promise<Descriptor | undefined> {
    const { zones } = this.context
    const point = pointOf(key)
    const region = point.slice(0, zones.depth)
    if (zones.find(point) === undefined && !unfound.has(region) && await this.parts.locator.search(point) === undefined) unfound.add(region)
    return zones.find(point)
  }

  /** The block is claimed. Our stray goes once its lane has shown a sound fragment. */
  private async offer ({ key, index, coding, blockLength, bytes }: Stray, zone: Descriptor, replies: Replies): Promise<void> {
    const { peers, shelf, strays } = this.parts
    const { charter } = this.context.terms
    // A recovery that was cut short leaves a claim, and too few fragments to read.
    const isReadable = replies.filter(answer => answer?.entries[0]?.held).length >= charter.data
    const isExplained = !this.isAdrift || !strays.isUnexplained(index, key) || (isReadable && await this.standInForLostClaims(key, zone))
    if (isExplained) strays.settle(index, key, 'examined')
    else this.giveUp(index, key)
    if (coding.data !== charter.data || coding.parity !== charter.parity) {
      if (isExplained && replies.every(answer => isGranted(answer) && answer.entries[0]?.held)) await shelf.discard(index, key)
    } else if (unpackFragment(key, charter, index, replies[index]?.fragments[0]) !== undefined) {
      if (isExplained) await shelf.discard(index, key)
    } else {
      const entry = entryOf({ key, length: blockLength })
      granted(await peers.ask(zone.hosts[index], { zone, lane: index, type: 'write', write: { entry, fragment: bytes } }))
    }
  }

  /** If all its claims are newer than the loss of our records, whatever claimed it before has lost its claim. False if that cannot be put right yet. */
  private async standInForLostClaims (key: string, zone: Descriptor): Promise<boolean> {
    const { peers, writer, auditor } = this.parts
    const { entries } = await listZone(peers, zone, 1, { within: positionOf(key) })
    if (entries[0]?.claims.some(claim => isLive(claim) && (claim.by === SALVAGED || claim.stamp < this.lostAt))) return true
    auditor.owe()
    return await writer.claim(key, [{ by: SALVAGED }])
  }

  /** No lane claims the block. If the strays of all hosts are enough to read it, the lanes may have forgotten it, and it is stored again. */
  private async recover (stray: Stray, zone: Descriptor | undefined, state: 'zone answers' | 'zone is gone'): Promise<void> {
    const { peers, shelf, writer } = this.parts
    const { key, index, coding } = stray
    const hosts = new Set([this.context.ports.id, ...zone?.hosts ?? [], ...peers.transferSet.loads.keys()])
    const asked = [...hosts].filter(host => !peers.isLongGone(host))
    const replies = await Promise.all(asked.map(async host => await peers.ask(host, { type: 'seek', seek: { key } })))
    const entries = replies.flatMap(answer => answer.entries)
    if (!replies.every(isGranted)) return
    // A retired lane has it, and will hand it in once there is a zone to take it.
    if (entries.some(isClaimed)) return state === 'zone is gone' ? await this.reopen(pointOf(key), zone) : undefined

    const fellows = new Map<number, Fragment>([[index, stray]])
    for (const { fragments: [bytes] } of replies) {
      const fellow = identifyFragment(key, bytes)
      const matches = fellow?.blockLength === stray.blockLength && fellow.coding.data === coding.data && fellow.coding.parity === coding.parity
      if (matches) fellows.set(fellow.index, fellow)
    }
    // A release takes the fragment out of more than `parity` lanes. So many strays may mean that it was put again, before the indexes were lost.
    const areFew = fellows.size <= coding.parity
    // The release of an add speaks for no other, whose claim may have been lost.
    const isFinal = ({ by, stamp }: Claim): boolean => isLoose(by) ? areFew || stamp > this.lostAt : areFew && (!this.isAdrift || stamp < this.lostAt)
    const isReleased = entries.flatMap(entry => entry.claims).some(isFinal)
    const block = isReleased || fellows.size < coding.data ? undefined : decodeBlock(coding, [...fellows.values()].slice(0, coding.data))
    if (block !== undefined && await hashesTo(key, block, this.context.settings.hashers) !== false) {
      // The host of the first fragment does it, and the others only if it has not by the next passes.
      if (index !== Math.min(...fellows.keys()) && this.passes <= 2 * SEARCH_TICKS && this.reviews === 0) return
      if (state === 'zone is gone') await this.reopen(pointOf(key), zone)
      await writer.put(key, block, [{ by: SALVAGED }])
      this.parts.auditor.owe()
    } else if (state === 'zone answers' && (isReleased || !this.isAdrift)) {
      await shelf.discard(index, key)
    } else {
      this.giveUp(index, key)
    }
  }

  private giveUp (index: number, key: string): void {
    if (this.reviews > 0) this.parts.strays.settle(index, key, 'reported')
  }

  /** Gives a point a zone again, after all the hosts of its last one have lost their lanes. */
  private async reopen (point: string, vacant: Descriptor | undefined): Promise<void> {
    const { locator, survey } = this.parts
    const { zones, terms } = this.context
    if (terms.founded === undefined) return
    await locator.search(point)
    const region = (await survey.take()).zones.find(({ prefix }) => point.startsWith(prefix))
    if (region === undefined || zones.find(point) !== vacant) return
    await locator.establish(region.prefix, region.zone).catch(error => isRefusal(error, 'stale') || Promise.reject(error))
  }
}
