// The process that floods: it sends requests of every costly kind, as fast as the stream takes them.
import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { KeySigner, RING, resolveConfig } from '@shingle/overlay'
import { Operation, Poll, newQuery, signBatch } from '@shingle/overlay/internals'
import { SeededRandom } from '@shingle/sim'
import { cidOf, cidsOf } from '../calls.ts'
import { serveParent } from '../child.ts'
import { keyOf } from '../host.ts'
import { RawPeer, lookupOf } from './raw-peer.ts'
import type { Body } from '@shingle/overlay/internals'

const NAME = 'flooder'
const LOOKUPS_PER_ROUND = 100
const WATCHES_PER_ROUND = 10
const KEYS_PER_BATCH = 64
const WATCH_MS = 60_000

export interface FloodPlan {
  address: string
  seconds: number
  seed: number
}

export interface FloodTally {
  sent: number
  answered: number
  /** By the name of the limit. */
  refused: Record<string, number>
}

await serveParent(async ({ address, seconds, seed }: FloodPlan): Promise<FloodTally> => {
  const random = new SeededRandom(seed)
  const author = { signer: new KeySigner(await keyOf(NAME)), clock: { now: Date.now }, config: resolveConfig() }
  const write = async (name: string, forged: boolean): Promise<Body> => {
    const batch = await signBatch(author, [...cidsOf(name, KEYS_PER_BATCH)].map(cid => cid.multihash.bytes), Date.now(), false)
    if (forged) batch.keys.reverse().pop()
    return { query: newQuery(Operation.write, 0, { span: RING - 1, poll: Poll.quorum, nonce: random.bytes(16), write: { records: [], batch, authors: [], handOver: false } }) }
  }
  const round = async (name: string): Promise<Body[]> => [
    ...Array.from({ length: LOOKUPS_PER_ROUND }, () => lookupOf(cidOf(`sought ${random.below(4000)}`))),
    ...[...cidsOf(`watched ${name}`, WATCHES_PER_ROUND)].map(cid => lookupOf(cid, { waitMs: WATCH_MS })),
    await write(`valid ${name}`, false),
    await write(`forged ${name}`, true)
  ]

  const tally: FloodTally = { sent: 0, answered: 0, refused: {} }
  const peer = await RawPeer.connect(NAME, address)
  const signal = AbortSignal.timeout(1000 * seconds)
  const listening = peer.listen(({ refusal }) => {
    if (refusal === undefined) tally.answered++
    else tally.refused[refusal.code] = (tally.refused[refusal.code] ?? 0) + 1
  })
  const sending = (async () => {
    while (!signal.aborted) {
      const bodies = await round(`${seed} ${tally.sent}`)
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
