import { Locks } from '@shingle/overlay'
import { entryOf, isCommitted } from '../../claims/claims.ts'
import { claimPosition, pastBlock, positionOf, stretchOf } from '../../claims/position.ts'
import { PAGE_ROWS } from '../../network/peers.ts'
import { Refused } from '../../wire/refusal.ts'
import { shared } from '../../util/concurrency.ts'
import { PAST_ALL } from '../../util/pages.ts'
import { zoneName } from '../../zones/descriptor.ts'
import { recount } from './recount.ts'
import { isDamaged, rowChanges } from './row-disk.ts'
import type { LaneTable } from './lane-table.ts'
import type { Lane } from './lane.ts'
import type { Presence } from './recount.ts'
import type { Row, RowDisk } from './row-disk.ts'
import type { Strays } from './strays.ts'
import type { Context } from '../../context.ts'
import type { Page } from '../../network/listing.ts'
import type { Entry, List } from '../../wire/messages.ts'
import type { Change } from '@shingle/overlay'

/** A brief list gives up to so many claims of a block. */
const FEW_CLAIMS = 8
const STAND_IN = { by: 'many', stamp: 0, released: false }
const MAX_NAMED_ROWS = 20
const EVERYTHING = 0

/** A block's rows, opened for change by whoever has its turn. */
export interface OpenEntry {
  /** With the claims that were asked for. */
  readonly entry: Entry | undefined
  /** False, with nothing written, if the lane has been dropped. */
  save(next: Entry | undefined): Promise<boolean>
  /** As `save`, for what has been found out about the fragment. It holds even on a disk that takes no writes. */
  correct(next: Entry): Promise<boolean>
}

interface Commit {
  lane: Lane
  key: string
  before: Entry | undefined
  after: Entry | undefined
  isCorrection: boolean
  corrections: number
  outcome?: 'saved' | 'dropped' | 'outdated'
}

/**
 * The blocks and claims of this host's lanes. They are on disk, and memory has only each lane's tally.
 * A lane's tally is the sum of its rows, or the table has the lane as uncounted. So writing and counting take turns.
 */
export class LaneIndex {
  /** The first rows that were found damaged. The other lanes supply what was in them. */
  readonly damaged: string[] = []
  onDamage = (): void => {}
  private readonly turns = new Locks<typeof EVERYTHING>()
  private readonly waiting: Commit[] = []
  /** How often counting has changed rows, which outdates what others have read of them. */
  private corrections = 0

  constructor (
    private readonly context: Context<'disks' | 'lifetime' | 'ports' | 'terms'>,
    private readonly table: LaneTable,
    private readonly rows: RowDisk,
    private readonly strays: Strays
  ) {}

  async get (lane: Lane, key: string, claimants: string[] = []): Promise<Entry | undefined> {
    const position = positionOf(key)
    const positions = [position, ...claimants.map(by => claimPosition(position, by))]
    const [first, ...others] = await Promise.all(positions.map(async at => await this.rows.get(lane.index, at))).catch(this.distrusting(lane))
    for (const row of [first, ...others]) if (row !== undefined) this.checkSound(lane, row)
    return first?.block && Object.assign(first.block, { claims: others.flatMap(row => row?.claim ?? []) })
  }

  async open (lane: Lane, key: string, claimants: string[]): Promise<OpenEntry> {
    const home = lane.homeOf(key)
    if (home !== undefined) await this.ready(home)
    const { corrections } = this
    let entry = home && await this.get(home, key, claimants)
    const commit = async (after: Entry | undefined, isCorrection: boolean): Promise<boolean> => {
      const commit: Commit = { lane, key, before: entry, after, isCorrection, corrections }
      this.waiting.push(commit)
      await this.flush().catch(error => commit.outcome ?? Promise.reject(error))
      if (commit.outcome === 'outdated') throw new Refused('busy', `Host ${this.context.ports.id} has been checking its records`)
      entry = after
      return commit.outcome === 'saved'
    }
    return { get entry () { return entry }, save: async next => await commit(next, false), correct: async next => await commit(next, true) }
  }

  /** A block with many claims may be spread over several pages. */
  async page (lane: Lane, { from = '', within, by, brief = false }: List): Promise<Omit<Page, 'lineage'>> {
    const stretch = stretchOf(lane.prefix)
    const [start] = [stretch.from, from, within ?? ''].sort().reverse()
    const [end] = [stretch.to, `${within ?? ''}${PAST_ALL}`].sort()
    const { rows, next } = await this.rows.range(lane.index, start, end, PAGE_ROWS).catch(this.distrusting(lane))
    const isCrowded = (entry: Entry | undefined): entry is Entry => brief && entry !== undefined && entry.rows > FEW_CLAIMS
    const entries: Entry[] = []
    for (const row of rows) {
      this.checkSound(lane, row)
      if (entries.at(-1)?.key !== row.key) entries.push(row.block ?? await this.get(lane, row.key) ?? entryOf({ key: row.key }))
      if (row.claim !== undefined && (by ?? row.claim.by) === row.claim.by) entries[entries.length - 1].claims.push(row.claim)
    }
    for (const entry of entries.filter(isCrowded)) entry.claims = entry.claimed > 0 ? [{ ...STAND_IN, pending: !isCommitted(entry) }] : []
    const last = entries.at(-1)
    return {
      entries: by === undefined ? entries : entries.filter(({ claims }) => claims.length > 0),
      next: next !== undefined && isCrowded(last) ? pastBlock(positionOf(last.key)) : next
    }
  }

  async * pages (lane: Lane, list: List = {}): AsyncGenerator<Entry[]> {
    for (let from: string | undefined = ''; from !== undefined;) {
      const page = await this.page(lane, { ...list, from })
      yield page.entries
      from = page.next
    }
  }

  /** Each block once, without its claims. */
  async * blocks (lane: Lane): AsyncGenerator<Entry[]> {
    let last: string | undefined
    for await (const entries of this.pages(lane, { brief: true })) {
      yield entries.filter(({ key }) => key !== last)
      last = entries.at(-1)?.key
    }
  }

  /** Resolves once the lane's tally can be relied on, or the lane has gone. */
  async ready (lane: Lane): Promise<void> {
    while (this.table.uncounted.has(lane)) await this.turns.run([EVERYTHING], async () => await this.count(lane))
  }

  /** Counts every lane that needs it and can be read. */
  async allReady (): Promise<void> {
    for (const lane of this.table.uncounted.keys()) await this.context.lifetime.attempt(this.ready(lane))
  }

  /** Counts all lanes anew, and marks the fragments that are not on the disk. */
  async takeStock (isPresent: Presence): Promise<void> {
    await this.turns.run([EVERYTHING], async () => {
      const lanes = this.table.all().sort((a, b) => a.index - b.index || (a.prefix < b.prefix ? -1 : 1))
      for (const lane of lanes) this.table.distrust(lane)
      const rows = this.rows.readingAhead()
      for (const lane of lanes.filter(lane => this.table.uncounted.get(lane) === 'stored')) await this.count(lane, isPresent, rows)
      // Those that are new, or have split meanwhile.
      for (const lane of this.table.uncounted.keys()) await this.count(lane, isPresent)
    })
  }

  /** Removes rows that belong to no lane. `onBlocks` is told of each lot of blocks once their rows have gone. */
  async clear (index: number, stretch: { from: string, to: string }, onBlocks: (blocks: Entry[]) => Promise<void>): Promise<void> {
    // Whatever was being written there must have landed.
    await this.turns.idle()
    await this.erase(index, stretch, onBlocks)
  }

  async idle (): Promise<void> {
    await this.turns.idle()
  }

  private async erase (index: number, { from, to }: { from: string, to: string }, onBlocks: (blocks: Entry[]) => Promise<void>): Promise<void> {
    for (let start: string | undefined = from; start !== undefined;) {
      const { rows, next } = await this.rows.range(index, start, to, PAGE_ROWS)
      await this.rows.correct(rows.map(({ path }) => ({ key: path })))
      await onBlocks(rows.flatMap(({ block }) => block ?? []))
      start = next
    }
  }

  private async count (lane: Lane, isPresent?: Presence, rows: Pick<RowDisk, 'range' | 'correct'> = this.rows): Promise<void> {
    const { table, strays } = this
    const { lifetime, terms } = this.context
    lifetime.check()
    if (!table.uncounted.has(lane)) return
    if (table.uncounted.get(lane) === 'new') {
      await this.erase(lane.index, stretchOf(lane.prefix), async blocks => blocks.forEach(({ key, held }) => held && strays.add(lane.index, key)))
    }
    const { tally, damaged, unnamed, isCorrected } = await recount(rows, lane, terms.charter, isPresent).catch(error => {
      this.corrections++
      throw error
    })
    table.setTally(lane, tally)
    if (isPresent === undefined) for (const key of unnamed) strays.add(lane.index, key)
    if (!isCorrected) return
    this.corrections++
    Object.assign(lane, { confirmed: false, checkAt: 0 })
    for (const path of damaged) this.noteDamage(path)
  }

  noteDamage (path: string): void {
    if (this.damaged.length < MAX_NAMED_ROWS) this.damaged.push(path)
    this.onDamage()
  }

  /** A lane that cannot be read is not reported as whole until all of it has been read again. */
  private distrusting (lane: Lane): (error: unknown) => never {
    return error => {
      this.table.distrust(lane)
      throw error
    }
  }

  /** Counting removes a damaged row, and has the lane compared with the others before it answers again. */
  private checkSound (lane: Lane, row: Row): void {
    if (!isDamaged(row)) return
    this.table.distrust(lane.homeOf(row.key) ?? lane)
    throw new Refused('busy', `Host ${this.context.ports.id} has found a damaged record in zone ${zoneName(lane.prefix)}`)
  }

  /** All that have come since the last write share the next, and its sync. */
  private readonly flush = shared(async () => await this.turns.run([EVERYTHING], async () => {
    const { table, rows } = this
    const batch = this.waiting.splice(0)
    this.context.lifetime.check()
    for (const commit of batch) {
      if (commit.lane.homeOf(commit.key) === undefined) commit.outcome = 'dropped'
      else if (commit.corrections !== this.corrections) commit.outcome = 'outdated'
    }
    for (const isCorrection of [true, false]) {
      const commits = batch.filter(commit => commit.outcome === undefined && commit.isCorrection === isCorrection)
      if (commits.length === 0) continue
      const changes = commits.flatMap(({ lane, key, before, after }) => rowChanges(lane.index, key, before, after))
      await (isCorrection ? rows.correct(changes) : this.confirm(changes)).catch(error => {
        // Some of the rows may have been written.
        for (const { lane, key } of commits) table.distrust(lane.homeOf(key) ?? lane)
        throw error
      })
      for (const commit of commits) {
        const home = commit.lane.homeOf(commit.key)
        if (home !== undefined) table.change(home, commit.before, commit.after)
        commit.outcome = home === undefined ? 'dropped' : 'saved'
      }
    }
  }))

  /** A row stands for its fragment, which may have gone to another disk than ours. */
  private async confirm (changes: Change[]): Promise<void> {
    await this.context.disks.refuseIfAway()
    await this.rows.write(changes)
  }
}
