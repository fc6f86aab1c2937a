import { dayOf, forgetBefore, isClaimed, isExpired } from '../../claims/claims.ts'
import { listLane } from '../../network/listing.ts'
import { isGranted, isRefusal } from '../../wire/refusal.ts'
import { inParallel } from '../../util/concurrency.ts'
import { Listed, stillAt } from './copier.ts'
import { DISK_WIDTH } from '../lanes/shelf.ts'
import type { Context } from '../../context.ts'
import type { Peers, Replies } from '../../network/peers.ts'
import type { Checked, Claim } from '../../wire/messages.ts'
import type { Copier } from './copier.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Shelf } from '../lanes/shelf.ts'

/**
 * The lanes that come from a backup so old that releases which they lack may have been forgotten.
 * They show by having no memory of a day on which all agreed, as a majority says, or more lanes than may be wrong.
 */
export function lapsedLanes (replies: Replies, parity: number): Set<number> {
  const days = replies.map(answer => answer?.refusal === undefined ? answer?.agreedAt ?? 0 : 0)
  const isOutvoted = (day: number): boolean => {
    const later = days.filter(other => day < forgetBefore(other)).length
    return later > parity || 2 * later > replies.length
  }
  return new Set([...days.keys()].filter(lane => days[lane] > 0 && isOutvoted(days[lane])))
}

/** Keeps a lane of ours in step with the other lanes of its zone. */
export class Reconciler {
  private readonly confirming = new WeakMap<Lane, Promise<unknown>>()

  constructor (
    private readonly context: Context<'disks' | 'ports' | 'terms'>,
    private readonly parts: { peers: Peers, table: LaneTable, index: LaneIndex, shelf: Shelf, copier: Copier }
  ) {}

  /** After a restart the lane may have been replaced, or be from an old copy of the repo. It says nothing before it has asked. */
  async confirm (lane: Lane): Promise<void> {
    if (lane.confirmed) return
    const mayHaveLapsed = lane.agreedAt > 0 && lane.agreedAt < forgetBefore(this.context.ports.clock.now())
    const enough = mayHaveLapsed ? undefined : (replies: Replies): boolean => 2 * replies.filter(isGranted).length > replies.length
    const confirmed = this.confirming.get(lane) ?? this.compare(lane, enough).finally(() => this.confirming.delete(lane))
    this.confirming.set(lane, confirmed)
    await confirmed
  }

  /** Learns the claims that this lane has missed. Returns the lanes' replies. */
  async compare (lane: Lane, enough?: (replies: Replies) => boolean): Promise<Replies> {
    const { peers, table, index, shelf } = this.parts
    const { ports: { clock }, disks } = this.context
    const { zone } = lane
    const cutoff = forgetBefore(clock.now())
    const replies = await peers.askLanes(zone, () => ({ type: 'digest', digest: true }), enough ?? (replies => peers.heardFromLiving(zone, replies)))
    await index.ready(lane)
    stillAt(lane, zone)
    await disks.ifPossible(async () => {
      if (replies.every(answer => isGranted(answer) && answer.digest === lane.tally.digest(cutoff))) {
        if (lane.agreedAt < dayOf(clock.now())) table.touch(Object.assign(lane, { agreedAt: dayOf(clock.now()) }))
        // An old release can go once no lane has a claim left for it to cancel.
        if (lane.tally.hasReleasesBefore(cutoff)) await shelf.forget(lane, claim => isExpired(claim, cutoff))
      }
      await this.learn(lane, replies, cutoff)
    })
    stillAt(lane, zone)
    lane.confirmed = true
    return replies
  }

  /** Reads back every fragment, and mends the lane. */
  async check (lane: Lane): Promise<Checked> {
    const { index, shelf, copier } = this.parts
    await this.compare(lane)
    let fragments = 0
    for await (const blocks of index.blocks(lane)) {
      await inParallel(blocks.filter(isClaimed), DISK_WIDTH, async ({ key }) => await shelf.read(lane, key).then(() => fragments++))
    }
    const { unheld } = lane.tally
    await this.context.disks.ifPossible(async () => await copier.mend(lane))
    return { fragments, mended: Math.max(0, unheld - lane.tally.unheld) }
  }

  private async learn (lane: Lane, replies: Replies, cutoff: number): Promise<void> {
    const { peers, shelf, copier } = this.parts
    const { zone } = lane
    const lapsed = lapsedLanes(replies, this.context.terms.charter.parity)
    const confirmed = new Listed()
    let hasHeardAll = true
    for (const [index, answer] of replies.entries()) {
      if (index === lane.index || !isGranted(answer)) continue
      const hasNothingToTeach = answer.digest === lane.tally.digest(cutoff) && !lapsed.has(lane.index)
      if (hasNothingToTeach) continue
      // An expired release that cancels nothing here would only be passed back and forth.
      const counts = (claim: Claim, isKnown: boolean): boolean => isKnown || claim.stamp >= cutoff || !(claim.released || lapsed.has(index))
      try {
        for await (const page of listLane(peers, zone.hosts[index], zone, index, { raw: true })) {
          if (lapsed.has(lane.index) && !lapsed.has(index)) confirmed.add(page)
          await copier.mergeAll(lane, page.entries, counts)
        }
      } catch (error) {
        if (!isRefusal(error, 'silent', 'absent', 'unreadable', 'not-allowed')) throw error
        hasHeardAll = false
      }
    }
    if (hasHeardAll && lapsed.has(lane.index)) await shelf.forget(lane, (claim, key) => claim.stamp < cutoff && !confirmed.has(claim, key), true)
  }
}
