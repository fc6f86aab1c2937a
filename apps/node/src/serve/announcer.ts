import { setTimeout as sleep } from 'node:timers/promises'
import pLimit from 'p-limit'
import { messageOf } from '../errors.ts'
import { tryCid } from '../input/cid.ts'
import type { CID } from 'multiformats/cid'
import type { ShingleDHT } from '@shingle/dht'
import type { Files } from '@shingle/blockstore/hosting'

/** Such records are not renewed after a restart, so those of a node that stops serving end by themselves. */
const TTL_MS = 6 * 3_600_000
const LOOK_MS = 1000
/** Reading a long list takes no more than a tenth of the time. */
const REST_PER_READ = 9
/** A change that leaves the list's revision as it was is found after this long. */
const REREAD_MS = 600_000
const WITHDRAWALS_AT_ONCE = 256

/** Keeps the node a provider of just the store's whole files, whichever node adds or removes them. */
export async function announceFiles (open: () => Promise<Files>, dht: ShingleDHT, warn: (message: string) => void, signal: AbortSignal): Promise<void> {
  let announced = new Map<string, CID>()
  let last = { revision: '', readAt: 0, problem: '' }

  async function update (): Promise<void> {
    const files = await open()
    const revision = await files.revision(signal)
    if (revision === last.revision && performance.now() - last.readAt < REREAD_MS) return
    const whole = new Map<string, CID>()
    for await (const file of files.list(signal)) {
      const cid = file.state === 'whole' ? tryCid(file.cid) : undefined
      if (cid !== undefined) whole.set(Buffer.from(cid.multihash.bytes).toString('base64'), cid)
    }
    const lacking = (some: Map<string, CID>, others: Map<string, CID>): CID[] => [...some].flatMap(([key, cid]) => others.has(key) ? [] : cid)
    const [come, gone] = [lacking(whole, announced), lacking(announced, whole)]
    // The router tries again with what it could not announce. A withdrawal that fails leaves a record that soon ends.
    await dht.provideMany(come, { ttlMs: TTL_MS, signal })
    const limit = pLimit(WITHDRAWALS_AT_ONCE)
    await Promise.allSettled(gone.map(async cid => await limit(async () => await dht.cancelReprovide(cid, { signal }))))
    announced = whole
    last = { revision, readAt: performance.now(), problem: '' }
  }

  while (!signal.aborted) {
    const startedAt = performance.now()
    await update().catch((error: unknown) => {
      if (!signal.aborted && last.problem === '') warn(`Cannot tell which files to announce, and will try again: ${messageOf(error)}`)
      last.problem = messageOf(error)
    })
    await sleep(Math.max(LOOK_MS, last.problem === '' ? REST_PER_READ * (performance.now() - startedAt) : 0), undefined, { signal }).catch(() => {})
  }
}
