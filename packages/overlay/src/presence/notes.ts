import { meetingPointOf, signNote } from '../records/presence.ts'
import { PROVIDERS } from '../records/record.ts'
import { clamp } from '../util/lists.ts'
import { Alarm, SECOND_MS } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import { LONGEST_NOTE_MS } from './rounds.ts'
import type { Seeker } from './seeker.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Router } from '../routing/router.ts'
import type { Stored } from '../store/index.ts'

/** Time for a table to be filled, or a lost link to be replaced. */
const SOON_MS = SECOND_MS
const QUICKEST_MS = 2 * SECOND_MS
const SLOWEST_MS = LONGEST_NOTE_MS / 1.5

/**
 * Keeps a provider from being taken for gone when it has no link at its meeting point: the servers there are full,
 * or it has no transport for them, or it has moved. A peer that has such a link sends nothing.
 */
export class Notes {
  /** Whether we provide anything that is not in the ledger. */
  providesUnlisted = (): boolean => false
  private readonly alarm: Alarm
  private neededSince: number | undefined = undefined
  private dueAt = 0

  constructor (
    private readonly context: Context<'clock' | 'config' | 'lifetime' | 'self' | 'signer'>,
    private readonly seeker: Seeker,
    private readonly router: Router,
    private readonly below: Pick<Linked, 'ring' | 'links' | 'table'> & Pick<Stored, 'ledger'>
  ) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.review()))
    below.links.keeper.keptChanged.on(() => { if (this.provides) this.soon() })
  }

  /** We may have come to provide something, or lost a link. */
  soon (): void {
    this.alarm.set(SOON_MS)
  }

  private get provides (): boolean {
    return this.below.ledger.shelves.index(PROVIDERS).size > 0 || this.providesUnlisted()
  }

  private async review (): Promise<void> {
    const { seeker, context, context: { self, clock }, below: { ring, links, table } } = this
    const point = meetingPointOf(self.id) ?? 0
    if (!this.provides) return
    const now = clock.elapsed()
    const isLinkedThere = ring.covers(point) || ring.coverOf(point).some(peer => peer.kept && peer.open)
    const isNeeded = !isLinkedThere && (ring.peers.length > 0 || table.turnedAway)
    this.neededSince = isNeeded ? this.neededSince ?? now : undefined
    if (this.neededSince === undefined || now < this.dueAt) return this.alarm.set(isNeeded ? this.dueAt - now : SLOWEST_MS)

    // A note outlives a peer that stops. Most are needed only for a moment after joining, so the first are short.
    const intervalMs = clamp(now - this.neededSince, QUICKEST_MS, SLOWEST_MS)
    this.dueAt = now + intervalMs
    this.alarm.set(intervalMs)
    const seek = seeker.newSeek([self.id], { note: await signNote(context, Math.ceil(Math.max(1.5 * intervalMs, intervalMs + SOON_MS))) })
    for (const { to } of this.router.hopsFor(coverQuery(point))) {
      const peer = await links.open(to)
      if (peer?.responsive === true) return await seeker.ask(peer, seek, () => {})
      if (clock.elapsed() - now > SLOWEST_MS / 2) return
    }
  }
}
