import { setTimeout as sleep } from 'node:timers/promises'
import { isInline, isLeaf, linksIn } from '@shingle/blockstore/links'
import { backoffMs } from '@shingle/dht/hosting'
import { CID } from 'multiformats/cid'
import pLimit from 'p-limit'
import { BitswapClient } from '../bitswap/client.ts'
import { Sources } from '../bitswap/sources.ts'
import { Window } from '../storage/window.ts'
import type { Exchange } from '../bitswap/exchange.ts'
import type { ShingleNode } from '../node.ts'
import type { FileEntry, Files, Filling, Pin } from '@shingle/blockstore/hosting'

const PINS_AT_ONCE = 16
const BLOCKS_AT_ONCE = 32
const RETRY = { firstMs: 1000, slowestMs: 600_000 }

/** What a caller hears of a pin. `outcome` is that of its next attempt. */
export interface Watcher {
  onBytes?(bytes: number): void
  onOutcome(outcome: FileEntry | Error): void
}

interface Job {
  watchers: Watcher[]
  /** The latest that were given. */
  origins?: string[]
  /** Ends the pause before the next attempt. */
  wake: AbortController
}

/** Fetches this node's pins into the store. A pin is an unfinished entry on the store's list, so nothing else has to outlast a restart. */
export class Pinner {
  readonly #jobs = new Map<string, Job>()
  readonly #pinInTurn = pLimit(PINS_AT_ONCE)
  readonly #blockInTurn = pLimit(BLOCKS_AT_ONCE)
  readonly #node: ShingleNode
  readonly #client: BitswapClient
  readonly #signal: AbortSignal
  readonly files: () => Promise<Files>

  constructor (node: ShingleNode, files: () => Promise<Files>, exchange: Exchange, signal: AbortSignal) {
    this.#node = node
    this.files = files
    this.#client = new BitswapClient(exchange)
    this.#signal = signal
  }

  /** Goes on with what an earlier run left. The hosts may not be up yet. */
  async resume (): Promise<void> {
    for (let failures = 0; !this.#signal.aborted; failures++) {
      try {
        for await (const file of (await this.files()).list(this.#signal)) if (this.#isOwed(file)) this.pursue(file)
        return
      } catch {
        await this.#pause(failures, this.#signal)
      }
    }
  }

  /** Resolves once the pin is on the list. */
  async request (cid: CID, name: string, pin: Pin, watcher?: Watcher): Promise<FileEntry> {
    const file = await (await this.files()).pin(cid, name, pin)
    this.pursue(file, watcher)
    return file
  }

  /** Tries at once, and then until the pin is whole, has failed for good, or is removed. */
  pursue ({ id, pin }: FileEntry, watcher?: Watcher): void {
    const running = this.#jobs.get(id)
    const job: Job = running ?? { watchers: [], wake: new AbortController() }
    job.origins = pin?.origins ?? job.origins
    if (watcher !== undefined) job.watchers.push(watcher)
    this.#jobs.set(id, job)
    if (running === undefined) void this.#run(id, job)
    else job.wake.abort()
  }

  /** With the pins that it was to replace, which were kept until it was whole. */
  async remove (file: FileEntry): Promise<void> {
    await this.#removeReplaced(file)
    await (await this.files()).remove(file)
  }

  #isOwed ({ addedBy, pin, state }: FileEntry): boolean {
    if (pin === undefined || addedBy !== this.#node.peerId.toString()) return false
    return state === 'unfinished' ? pin.hasFailed !== true : pin.replaces !== undefined
  }

  async #removeReplaced ({ pin }: FileEntry): Promise<void> {
    const old = pin?.replaces === undefined ? undefined : await (await this.files()).get(pin.replaces)
    if (old !== undefined) await this.remove(old)
  }

  async #run (id: string, job: Job): Promise<void> {
    for (let failures = 0; !this.#signal.aborted; failures++) {
      job.wake = new AbortController()
      const file = await this.#pinInTurn(async () => await this.#attempt(id, job)).catch((error: Error) => error)
      for (const { onOutcome } of job.watchers.splice(0)) onOutcome(file ?? new Error('The pin was removed meanwhile.'))
      if (!(file instanceof Error) && (file?.state !== 'unfinished' || file.pin?.hasFailed === true)) break
      await this.#pause(failures, job.wake.signal)
    }
    this.#jobs.delete(id)
  }

  async #attempt (id: string, job: Job): Promise<FileEntry | undefined> {
    const file = await (await this.files()).fillPin(id, async (filling, file) => await this.#fetch(filling, file, job), this.#signal)
    if (file?.state === 'whole') await this.#removeReplaced(file)
    return file
  }

  /** Level by level. What the store has already is claimed, and not fetched. */
  async #fetch (filling: Filling, file: FileEntry, job: Job): Promise<void> {
    const root = CID.parse(file.cid)
    file.pin = { ...file.pin, origins: job.origins }
    const sources = new Sources(this.#node, this.#client, root, job.origins ?? [])
    const seen = new Set([root.toString()])
    let level = [root]

    const visit = async (cid: CID): Promise<void> => {
      this.#signal.throwIfAborted()
      const kept = isInline(cid) ? cid.multihash.digest.length : await filling.keep(cid)
      const fetched = kept === undefined ? await sources.fetch(cid) : undefined
      if (fetched !== undefined) await filling.put(cid, fetched)
      for (const { onBytes } of job.watchers) onBytes?.(kept ?? fetched?.length ?? 0)
      for (const link of isLeaf(cid) ? [] : linksIn(cid, fetched ?? await filling.read(cid))) {
        if (!seen.has(link.toString())) level.push(link)
        seen.add(link.toString())
      }
    }
    while (level.length > 0) {
      const cids = level
      level = []
      await new Window(BLOCKS_AT_ONCE).fedBy(async start => {
        for (const cid of cids) await start(async () => await this.#blockInTurn(visit, cid))
      })
    }
  }

  async #pause (failures: number, signal: AbortSignal): Promise<void> {
    await sleep(backoffMs(RETRY, failures), undefined, { signal, ref: false }).catch(() => {})
  }
}
