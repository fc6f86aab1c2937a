import { linkOffsets } from '../geometry/client-links.ts'
import { Presence, meetingPointOf } from '../records/presence.ts'
import { sameBytes } from '../util/bytes.ts'
import { groupBy } from '../util/lists.ts'
import { coverQuery } from '../wire/bodies.ts'
import { ROUND_WAITS_MS } from './rounds.ts'
import { presenceIn } from './seeker.ts'
import type { OnSighting, Seeker } from './seeker.ts'
import type { Context } from '../context.ts'
import type { Holder } from '../holder/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'
import type { SignedRecord } from '../wire/messages.ts'

/** Finds out for ourselves whether peers are there. */
export class Inquiry {
  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'self'>,
    private readonly seeker: Seeker,
    private readonly below: Pick<Holder, 'liveness'> & Pick<Stored, 'holdings'> & Pick<Routing, 'ways'>
  ) {
    below.liveness.wanted.on(ids => context.lifetime.background(this.seek(ids)))
  }

  /** Of peers that one path has called gone, those that another calls gone too, and none finds. For when more than an order depends on it. */
  async confirmGone (ids: readonly string[]): Promise<Set<string>> {
    const { seeker, below: { ways } } = this
    const [absent, sighted] = [new Set<string>(), new Set<string>()]
    const onSighting: OnSighting = (id, sighting) => (sighting === 'absent' ? absent : sighted).add(id)
    // Only the last round ends in a verdict while liars withhold their word.
    const seek = seeker.newSeek([...ids], { round: ROUND_WAITS_MS.length - 1 })
    const starts = ids.flatMap(id => ways.to(coverQuery(meetingPointOf(id) ?? 0)).usual.map(({ first }) => ({ id, first })))
    // Both of a client's links at its meeting point may be to liars, so each path also tries the place of one of its other links.
    const offsets = linkOffsets(this.context.self.scale.replication).filter(offset => offset > 0)
    const asking = [...groupBy(starts, ({ first }) => first)].flatMap(([first, some], i) =>
      [0, ...offsets.slice(i % offsets.length).slice(0, 1)].map(offset => seeker.ask(first, { ...seek, offset, ids: some.map(({ id }) => id) }, onSighting)))
    // That we have no link to a peer shows nothing, unless there is no other server to ask.
    const onOwnSighting: OnSighting = (id, sighting) => { if (sighting !== 'absent' || starts.length === 0) onSighting(id, sighting) }
    await Promise.all([...asking, seeker.run({ ...seek, alone: true }, onOwnSighting)])
    return new Set([...absent].filter(id => !sighted.has(id)))
  }

  /** The record that a peer gives as its present one, in answer to our challenge. No liar can pass off an older one, so one path will do. */
  recordOf (id: string): Promise<SignedRecord | undefined> {
    return new Promise((resolve, reject) => {
      const onSighting: OnSighting = (_, sighting) => { if (sighting !== 'absent' && presenceIn(sighting) === Presence.alive) resolve(sighting.record) }
      this.seeker.run(this.seeker.newSeek([id]), onSighting).then(() => resolve(undefined), reject)
    })
  }

  /** Tells `liveness` of each peer as soon as it is known. */
  private async seek (ids: string[]): Promise<void> {
    const { seeker, context: { clock, lifetime }, below: { liveness } } = this
    const soughtAt = clock.elapsed()
    const open = new Set(ids)
    const end = (id: string, presence: Presence): void => { if (open.delete(id)) liveness.found(id, presence, soughtAt) }
    const leaseMs = ids.reduce((longest, id) => Math.max(longest, liveness.leaseMs(id)), 0)
    try {
      for (let round = 0; round < ROUND_WAITS_MS.length && open.size > 0; round++) {
        const noted: string[] = []
        await seeker.run(seeker.newSeek([...open], { round, leaseMs }), (id, sighting) => {
          if (sighting !== 'absent' && sighting.record?.author === id && open.has(id)) lifetime.background(this.readdress(sighting.record))
          // Another member may yet bring better than a note.
          if (presenceIn(sighting) === Presence.noted) noted.push(id)
          else end(id, presenceIn(sighting))
        })
        for (const id of noted) end(id, Presence.noted)
      }
    } finally {
      for (const id of open) end(id, Presence.unknown)
    }
  }

  private async readdress (record: SignedRecord): Promise<void> {
    const { holdings } = this.below
    const held = await holdings.authorRecord(record.author)
    if (!sameBytes(held?.addresses ?? [], record.addresses)) await holdings.admit([], [record], 'hearsay')
  }
}
