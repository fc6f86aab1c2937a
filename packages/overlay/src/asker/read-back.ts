import { equals } from 'uint8arrays/equals'
import { effortOf } from '../records/query.ts'
import { Outcome, isVouched, peerOf, printOf } from '../records/record.ts'
import { SECOND_MS, sleep, within } from '../util/time.ts'
import { EMPTY_PRINT } from '../wire/bodies.ts'
import { Kind, Poll } from '../wire/messages.ts'
import { unwatched } from './asker.ts'
import { queryFor } from './inspector.ts'
import type { Asker } from './asker.ts'
import type { Courier } from './courier.ts'
import type { Receipts } from './receipts.ts'
import type { Context } from '../context.ts'
import type { Path } from '../routing/paths.ts'
import type { Planner } from '../routing/planner.ts'
import type { Answer, SignedRecord, Write } from '../wire/messages.ts'

/** With more under way, a write waits for its own. */
const MAX_RUNNING = 256
/** What a member may need to store a large write, after others have. */
const STORING_MS = 3 * SECOND_MS

/**
 * Makes sure of a write that was acknowledged on the word of a few paths. The member at the end of each usual path is asked for its first and last records,
 * and compares itself with those that have not signed. So one honest path finds a write that was swallowed, or kept from some of the cover.
 * Always: for each of the two, the write is sent again by a path at most once.
 */
export class ReadBack {
  private readonly running = new Set<Promise<unknown>>()

  constructor (private readonly context: Context, private readonly asker: Asker, private readonly courier: Courier, private readonly planner: Planner) {}

  get isBusy (): boolean {
    return this.running.size > MAX_RUNNING
  }

  async quiet (): Promise<void> {
    await Promise.allSettled(this.running)
  }

  /** Resolves to whether any path bore the write out. `slots` are those of the records that were stored. */
  confirm (receipts: Receipts, slots: number[], rest: Promise<unknown>, tookMs: number): Promise<boolean> {
    const confirming = this.run(receipts, slots, rest, tookMs).finally(() => this.running.delete(confirming))
    this.running.add(confirming)
    return confirming
  }

  private async run (receipts: Receipts, slots: number[], rest: Promise<unknown>, tookMs: number): Promise<boolean> {
    const { bulk } = effortOf(receipts.query)
    await Promise.all([rest, bulk ? sleep(this.context.clock, Math.min(tookMs, STORING_MS)) : this.courier.collectRest(receipts)])
    let isConfirmed = true
    // Every member that should hold any of the records should hold the first or the last.
    for (const slot of new Set([slots[0], slots[slots.length - 1]])) isConfirmed = await this.makeSure(receipts, slot) && isConfirmed
    return isConfirmed
  }

  private async makeSure (receipts: Receipts, slot: number): Promise<boolean> {
    const { clock } = this.context
    const { bulk } = effortOf(receipts.query)
    const { usual, members, spare } = this.planner.paths(queryFor(receipts.records[slot]))
    const holding: Path[] = []
    const check = (paths: Path[]): Promise<Path[]> => this.check(receipts, slot, paths.filter(({ first }) => !receipts.hasRefused(first.id)), holding)
    let lacking = await check(usual)
    if (2 * (holding.length + lacking.length) < usual.length) lacking.push(...await check([...members, ...spare]))
    // A large write may only be slow to store.
    if (bulk && lacking.length > 0) lacking = await sleep(clock, STORING_MS).then(() => check(lacking))

    const resent: Path[] = []
    const sending: Array<Promise<void>> = []
    // One copy by an honest path will do for all, so few are sent at first.
    for (let copies = 1; lacking.length > 0; copies *= 2) {
      resent.push(...lacking.slice(0, copies))
      sending.push(this.courier.resend(receipts, lacking.slice(0, copies)))
      await within(clock, bulk ? STORING_MS : SECOND_MS, sending[sending.length - 1])
      lacking = await check(lacking.slice(copies))
    }
    await Promise.all(sending)
    return holding.length > 0 || receipts.newer.has(slot) || resent.some(({ first }) => receipts.resultBy(first.id, slot).outcome === Outcome.stored)
  }

  /** Returns the paths that lack the record, and adds the others that answer to `holding`. */
  private async check (receipts: Receipts, slot: number, paths: Path[], holding: Path[]): Promise<Path[]> {
    const record = receipts.records[slot]
    const plain = queryFor(record)
    const isToldByPrint = record.kind === Kind.peer || record.kind === Kind.value
    const have = isToldByPrint ? printOf(plain.point, [record]) : EMPTY_PRINT
    const lacking: Path[] = []
    await this.asker.wide(paths, { ...plain, have, poll: Poll.all, asked: receipts.signedTags, fresh: true }, unwatched(), async (answer, { id, path }) => {
      await receipts.noteNewer(answer.records)
      const isHeld = isToldByPrint ? answer.print === have : isVouched(record) ? showsAsMuch(answer, record) : showsProvider(answer, record, receipts.query.write)
      const isDone = receipts.newer.has(slot) || (isHeld && !receipts.isDoubtedBy(id))
      if (path !== undefined) (isDone ? holding : lacking).push(path)
    })
    return lacking
  }
}

/** A receipt does not cover the provider's addresses, so a liar can leave them out of a write. */
function showsProvider ({ records, authors }: Answer, { author, signature, withdrawn }: SignedRecord, write: Write): boolean {
  const isTheirs = (other: SignedRecord): boolean => other.author === author
  return records.some(other => equals(other.signature, signature)) && (withdrawn || !write.authors.some(isTheirs) || authors.some(isTheirs))
}

/** Holders keep one gateway's word for a peer, and it need not be ours. */
function showsAsMuch ({ records }: Answer, ours: SignedRecord): boolean {
  return records.some(other => peerOf(other) === ours.about && (other.kind !== ours.kind || other.expires >= ours.expires))
}
