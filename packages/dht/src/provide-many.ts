import { InvalidParametersError } from '@libp2p/interface'
import { keyOf } from './arguments.ts'
import { progress } from './progress.ts'
import { nextTurn } from './turns.ts'
import type { AnyCID } from './arguments.ts'
import type { ProvideManyResult, ProvideOptions } from './interface.ts'
import type { Session } from './session.ts'
import type { Call } from '@shingle/overlay'

/** A chunk is sorted and cut into batches, so a larger network needs a larger one to fill them. */
const KEYS_PER_SERVER = 128
const SMALLEST_CHUNK = 2048
const LARGEST_CHUNK = 65_536
/** Keys from a slow source do not wait longer than this for their chunk to fill. */
const LINGER_MS = 250
/** Each failure is kept for the caller, and an endless source must not fill the heap with them. */
const MAX_FAILED = 100_000

/** Reads one chunk while the one before is being sent, and no further: memory does not grow with the source. */
export async function provideMany<C extends AnyCID> (
  session: Session, cids: Iterable<C> | AsyncIterable<C>, call: Call, { onProgress, ttlMs }: ProvideOptions
): Promise<ProvideManyResult<C>> {
  if (typeof cids !== 'object' || cids === null || !(Symbol.iterator in cids || Symbol.asyncIterator in cids)) {
    throw new InvalidParametersError('provideMany takes an iterable or async iterable of CIDs')
  }
  const { overlay, clock } = session
  const result: ProvideManyResult<C> = { provided: 0, failed: [] }
  let chunk: Array<{ cid: C, key: Uint8Array }> = []
  let sending: Promise<void> = Promise.resolve()
  const chunkSize = (): number => Math.min(LARGEST_CHUNK, Math.max(SMALLEST_CHUNK, KEYS_PER_SERVER * overlay.status().networkSize))
  let size = chunkSize()

  const send = async (): Promise<void> => {
    const taken = chunk
    chunk = []
    if (taken.length === 0) return
    await nextTurn()
    call.cancellation.throwIfCancelled()
    const errors = await overlay.provideAll(taken.map(({ key }) => key), { ...call, trace: false, onEvent: undefined }, ttlMs)
    call.cancellation.throwIfCancelled()
    for (const [i, error] of errors.entries()) {
      if (error === undefined) result.provided++
      else result.failed.push({ cid: taken[i].cid, error })
    }
    size = chunkSize()
    onProgress?.(progress('shingle:provide-many', { provided: result.provided, failed: result.failed.length }))
    if (result.failed.length > MAX_FAILED) throw result.failed[result.failed.length - 1].error
  }
  const flush = (): void => {
    sending = sending.then(send)
    // The failure surfaces where `sending` is next awaited.
    sending.catch(() => {})
  }

  let linger = clock.after(LINGER_MS, () => {})
  try {
    for await (const cid of cids) {
      call.cancellation.throwIfCancelled()
      if (chunk.push({ cid, key: keyOf(cid) }) === 1) linger = clock.after(LINGER_MS, flush)
      if (chunk.length < size) continue
      linger.cancel()
      await sending
      flush()
      // Lets `send` take the chunk before we add to it.
      await Promise.resolve()
    }
  } finally {
    // Keys that were read before the source failed are still provided.
    linger.cancel()
    flush()
    await sending
  }
  return result
}
