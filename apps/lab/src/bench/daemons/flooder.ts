// The process that floods: it sends requests of every costly kind as fast as the stream takes them, or of one kind one at a time.
import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { KeySigner, pointOf, resolveConfig } from '@shingle/overlay'
import { Operation, Poll, newQuery, signBatch } from '@shingle/overlay/internals'
import { SeededRandom } from '@shingle/sim'
import { cidOf, cidsOf } from '../calls.ts'
import { serveParent } from '../child.ts'
import { keyOf } from '../host.ts'
import { RawPeer, lookupOf } from './raw-peer.ts'
import type { Body } from '@shingle/overlay/internals'

const NAME = 'flooder'
const PER_ROUND = { lookup: 100, polledLookup: 10, watch: 10, batch: 1, forgedBatch: 1 }
const KEYS_PER_BATCH = 64
/** A batch's keys are picked from so many times as many, so that they lie within one cover. */
const KEYS_TRIED = 16
const WATCH_MS = 60_000

export type RequestKind = keyof typeof PER_ROUND

export type FloodPlan = { address: string, seed: number } & ({ seconds: number } | { kind: RequestKind, count: number })

export interface FloodTally {
  sent: number
  answered: number
  /** By the name of the limit. */
  refused: Record<string, number>
}

await serveParent(async (plan: FloodPlan): Promise<FloodTally> => {
  const random = new SeededRandom(plan.seed)
  const author = { signer: new KeySigner(await keyOf(NAME)), clock: { now: Date.now }, config: resolveConfig() }
  const sorted = [...cidsOf('flood', KEYS_PER_BATCH * KEYS_TRIED)].map(cid => cid.multihash.bytes).sort((a, b) => pointOf(a) - pointOf(b))
  const write = async (forged: boolean): Promise<Body> => {
    const keys = sorted.slice(random.below(sorted.length - KEYS_PER_BATCH)).slice(0, KEYS_PER_BATCH)
    const [point, last] = [pointOf(keys[0]), pointOf(keys[KEYS_PER_BATCH - 1])]
    const batch = await signBatch(author, keys, Date.now(), false)
    if (forged) batch.keys.splice(1, 1)
    const write = { records: [], batch, authors: [], handOver: false }
    return { query: newQuery(Operation.write, point, { span: last - point, poll: Poll.all, nonce: random.bytes(16), write }) }
  }
  const sought = (): ReturnType<typeof cidOf> => cidOf(`sought ${random.below(4000)}`)
  const makers: Record<RequestKind, () => Body | Promise<Body>> = {
    lookup: () => lookupOf(sought()),
    polledLookup: () => lookupOf(sought(), { poll: Poll.all, nonce: random.bytes(16) }),
    watch: () => lookupOf(cidOf(`watched ${random.below(2 ** 30)}`), { waitMs: WATCH_MS }),
    batch: () => write(false),
    forgedBatch: () => write(true)
  }

  const tally: FloodTally = { sent: 0, answered: 0, refused: {} }
  const peer = await RawPeer.connect(NAME, plan.address)
  let onReply = (): void => {}
  const listening = peer.listen(({ refusal }) => {
    if (refusal === undefined) tally.answered++
    else tally.refused[refusal.code] = (tally.refused[refusal.code] ?? 0) + 1
    onReply()
  })
  if ('kind' in plan) {
    for (; tally.sent < plan.count; tally.sent++) {
      peer.send(peer.encode([await makers[plan.kind]()]))
      await Promise.race([listening, new Promise<void>(resolve => { onReply = resolve })])
    }
    return tally
  }

  const round = Object.entries(PER_ROUND).flatMap(([kind, count]) => Array<RequestKind>(count).fill(kind as RequestKind))
  const signal = AbortSignal.timeout(1000 * plan.seconds)
  const sending = (async () => {
    while (!signal.aborted) {
      const bodies = await Promise.all(round.map(async kind => await makers[kind]()))
      tally.sent += bodies.length
      // The stream's own `onDrain` waits only the first time.
      await (peer.send(peer.encode(bodies)) ? nextTurn() : once(peer.stream, 'drain', { signal }))
    }
  })()
  await Promise.race([listening, sending]).catch(() => {})
  // A flood that was cut short would leave the other peer an easy time.
  if (!signal.aborted) throw new Error('the daemon ended the stream before the flood was over')
  return tally
})
