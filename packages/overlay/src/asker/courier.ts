import { SLIGHT_BYTES } from '../links/uplink.ts'
import { bytesOfWrite, tagOf } from '../records/query.ts'
import { Outcome } from '../records/record.ts'
import { isForUs } from '../routing/covering.ts'
import { deferred } from '../util/deferred.ts'
import { SECOND_MS, sleep, within } from '../util/time.ts'
import { coverQuery } from '../wire/bodies.ts'
import { SILENT } from '../wire/message.ts'
import { Poll } from '../wire/messages.ts'
import { MAX_QUEUED, QUEUE_FULL, eitherFailure, unwatched } from './asker.ts'
import type { Asker, Call, Listener } from './asker.ts'
import type { Receipts } from './receipts.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Allowance } from '../links/uplink.ts'
import type { Verify } from '../options.ts'
import type { Peer } from '../ring/peer.ts'
import type { Routing } from '../routing/index.ts'
import type { Path } from '../routing/paths.ts'
import type { Refused } from '../wire/message.ts'
import type { Query } from '../wire/messages.ts'

/** What one copy of a small write takes to send and to store, beyond its round trip. */
const COPY_MS = 2

export interface Delivery {
  /** A refusal, if nobody answered at all. */
  failure: Refused | undefined
  /** We handed it to every member ourselves, or sent it by all the usual paths. */
  isThorough: boolean
  /** The answers that the caller has not waited for. */
  rest: Promise<unknown>
}

/** Takes a write to its cover. Always: once sent, it travels on whether or not its caller waits. */
export class Courier {
  constructor (private readonly context: Context, private readonly asker: Asker, private readonly below: Pick<Linked, 'ring' | 'links'> & Pick<Routing, 'planner'>) {}

  /** By one path, and by many unless that settles it. */
  async deliver (receipts: Receipts, call: Call): Promise<Delivery> {
    return await this.inTurn(receipts.query, allowance => {
      call.cancellation.throwIfCancelled()
      const { promise: settled, resolve } = deferred<undefined>()
      return this.send({ receipts, call, allowance, settled, review: () => { if (receipts.isSettled) resolve(undefined) } })
    }) ?? { failure: QUEUE_FULL, isThorough: false, rest: Promise.resolve() }
  }

  /** Sends it again, by these paths, when the uplink has room. Other writes wait for it only while it is leaving. */
  async resend (receipts: Receipts, paths: Path[]): Promise<void> {
    const { query } = receipts
    const { sending } = await this.inTurn(query, async allowance => {
      allowance.spend(paths.length - 1)
      const sending = this.asker.wide(paths, { ...query, poll: Poll.all, fresh: true }, unwatched(), (answer, source) => receipts.add(answer, source))
      await within(this.context.clock, SECOND_MS + this.below.links.calls.uplink.delayMs(paths.length * bytesOfWrite(query)), sending)
      return { sending }
    }) ?? {}
    await sending
  }

  /** A poll ends at a quorum. Fetching the other receipts once spares every path that checks the write from asking those members. */
  async collectRest (receipts: Receipts): Promise<void> {
    const { query, signedTags: asked } = receipts
    if (query.poll !== Poll.quorum || bytesOfWrite(query) > SLIGHT_BYTES || this.below.planner.isLinkedToMost(query.point)) return
    await within(this.context.clock, SECOND_MS, this.asker.follow({ ...query, poll: Poll.all, asked }, unwatched(), (answer, source) => receipts.add(answer, source)))
  }

  private async inTurn<T> (query: Query, work: (allowance: Allowance) => Promise<T>): Promise<T | undefined> {
    const { uplink } = this.below.links.calls
    return uplink.waiting >= MAX_QUEUED ? undefined : await uplink.inTurn(bytesOfWrite(query), work)
  }

  private async send (errand: Errand): Promise<Delivery> {
    const { asker, below: { planner } } = this
    const { receipts, call, allowance, settled } = errand
    const { query } = receipts
    const verify = asker.verifyOf(call)
    const first = verify === 'always' ? undefined : await this.sendFirst(errand, verify)
    if (first !== undefined && (verify === 'never' || receipts.isSettled || (first.isThorough && this.hasHeardAll(receipts)))) return first

    const { usual, members, spare } = planner.paths(query)
    const wide = { ...query, poll: Poll.all, fresh: true }
    const hear = listenerFor(errand)
    const sendBy = (paths: Path[]): Promise<Refused | undefined> =>
      this.awaited(errand, watched => asker.wide(paths, wide, watched, hear), verify === 'always' ? undefined : settled)
    if (planner.knowsCover(query) && (verify === 'always' || first?.isThorough === true)) {
      return { failure: await asker.follow(wide, call, hear), isThorough: true, rest: Promise.resolve() }
    }

    const untried = usual.filter(path => !receipts.isVouchedBy(path.first.id))
    const paths = verify === 'always' ? [...usual, ...members, ...spare] : planner.affordable(untried, query, allowance)
    const failures = [first === undefined ? SILENT : first.failure, await sendBy(paths)]
    // Where too many have died, other paths may still get through.
    if (verify === 'auto' && receipts.records.some((_, slot) => receipts.result(slot).outcome === Outcome.elsewhere)) {
      failures.push(await sendBy(planner.affordable([...members, ...spare], query, allowance)))
    }
    if (verify === 'always' && failures[1] !== undefined) failures.push(await asker.follow(wide, call, hear))
    return { failure: failures.reduce(eitherFailure), isThorough: paths.length >= Math.max(1, untried.length), rest: first?.rest ?? Promise.resolve() }
  }

  /** By one path, and straight to the members that we have links to, which saves a round trip. Witnesses are asked meanwhile. */
  private async sendFirst (errand: Errand, verify: Verify): Promise<Delivery> {
    const { asker, below: { ring, planner }, context: { self, clock } } = this
    const { receipts, allowance, settled, review } = errand
    const { query } = receipts
    const { direct, later, delegates } = planner.plan(query, allowance)
    const hear = listenerFor(errand)
    const byPath = { ...query, asked: [...direct, ...later ?? []].map(({ position }) => tagOf(position)) }
    const witnesses = verify === 'never' ? [] : planner.witnesses(query, receipts.records.length)
    const sendTo = (members: Peer[]): Promise<Refused | undefined> =>
      asker.wide(members.map(first => ({ first, aim: 0, isMember: true })), { ...query, poll: Poll.self }, unwatched(), hear)
    const isMember = isForUs(self, ring, query)
    const secondWave = later === undefined ? undefined : this.afterFirstWave(direct, settled)
    const directly = Promise.all([sendTo(direct), secondWave?.then(() => sendTo(later ?? [])) ?? SILENT]).then(failures => eitherFailure(...failures))
    const follow = (call: Call): Promise<Refused | undefined> => asker.follow(byPath, call, hear, delegates)
    const witnessed = asker.wide(witnesses, { ...coverQuery(query.point), fresh: true }, unwatched(), async (answer, source) => {
      receipts.addCover(answer, source)
      review()
    })
    const failure = await this.awaited(errand, async watched => {
      const failure = eitherFailure(...await Promise.all([secondWave === undefined || isMember ? follow(watched) : secondWave.then(() => follow(watched)), directly]))
      if (failure === undefined) await within(clock, planner.patience(coverQuery(query.point)).slowMs, witnessed)
      return failure
    }, settled)
    return { failure, isThorough: !delegates && isMember, rest: Promise.all([directly, witnessed]) }
  }

  private async afterFirstWave (members: Peer[], settled: Promise<undefined>): Promise<void> {
    const { clock } = this.context
    await within(clock, Math.max(...members.map(peer => peer.usualWaitMs)) + COPY_MS * members.length, settled)
    // The caller goes on first.
    await sleep(clock, 0)
  }

  /** No other path can know better than all of a cover that we see for ourselves. */
  private hasHeardAll (receipts: Receipts): boolean {
    const { ring, planner } = this.below
    return planner.knowsCover(receipts.query) && ring.coverOf(receipts.query.point).every(peer => !peer.responsive || receipts.hasAnswered(peer.id))
  }

  /** The caller hears of the work until it ends or the write is settled. */
  private async awaited ({ call }: Errand, work: (call: Call) => Promise<Refused | undefined>, settled?: Promise<undefined>): Promise<Refused | undefined> {
    let onEvent: Call['onEvent'] = event => call.onEvent?.(event)
    const working = work({ ...call, ...unwatched(), onEvent: event => onEvent?.(event) })
    this.context.lifetime.background(working)
    return await call.cancellation.race(Promise.race([working, settled ?? working])).finally(() => { onEvent = undefined })
  }
}

interface Errand {
  receipts: Receipts
  call: Call
  allowance: Allowance
  settled: Promise<undefined>
  review(): void
}

function listenerFor ({ receipts, review }: Errand): Listener {
  return async (answer, source) => {
    await receipts.add(answer, source)
    review()
  }
}
