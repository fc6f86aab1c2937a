import { randomBytes } from 'node:crypto'
import { Locks, hosting, keyOf } from '@shingle/blockstore/hosting'
import type { HostedBlockstore } from '@shingle/blockstore/hosting'
import type { CID } from 'multiformats/cid'
import type { AddedFile, Released, UnlistedFile } from '../api-types.ts'
import { UsageError, errorFrom } from '../errors.ts'
import { Holds } from './holds.ts'
import { FileRecords, UNLISTED } from './records.ts'
import { Runs } from './runs.ts'
import { surveyUnlisted } from './unlisted.ts'
import type { UnlistedBlocks } from './unlisted.ts'
import type { Block, Root } from './upload.ts'
import { Window } from './window.ts'

/** Up to 16 blocks of 1 MiB are being stored at a time, or 512 small ones. */
const WINDOW_BYTES = 16 * 2 ** 20
const LEAST_WEIGHT = WINDOW_BYTES / 512

export interface Watching<T> {
  signal: AbortSignal
  onProgress(progress: T): void
}

/**
 * The files that this node has added.
 * Always: a file is listed only once all its blocks are stored, and its blocks are released only once it is marked as going.
 */
export class Catalogue {
  readonly #roots = new Locks<string>()
  readonly #store: HostedBlockstore
  readonly #records: FileRecords
  readonly #runs: Runs
  readonly #holds: Holds

  private constructor (store: HostedBlockstore, records: FileRecords, runs: Runs) {
    this.#store = store
    this.#records = records
    this.#runs = runs
    this.#holds = new Holds(store, records, runs)
  }

  static async open (store: HostedBlockstore): Promise<Catalogue> {
    const records = new FileRecords(await store[hosting].openRecords(FileRecords.PREFIX))
    return new Catalogue(store, records, await Runs.open(records, () => store[hosting].nextStamp()))
  }

  async * list (): AsyncGenerator<AddedFile> {
    for await (const { id, ...file } of this.#records.files()) yield file
  }

  /** An add that fails gives back the space that it took, if the hosts let it. Progress is in bytes stored. */
  async add (name: string, upload: AsyncIterable<Block | Root>, { signal, onProgress }: Watching<number>): Promise<AddedFile> {
    const id = randomBytes(8).toString('hex')
    this.#holds.adding.add(id)
    try {
      const root = await this.#storeBlocks(id, upload, { signal, onProgress }).catch(async (error: unknown) => {
        await Promise.allSettled([this.#runs.save(), this.#release(id)])
        throw error
      })
      await this.#runs.save()
      return await this.#list(id, name, root)
    } finally {
      this.#holds.adding.delete(id)
    }
  }

  /** One that is cut short stays on the list, marked, and can be run again. */
  async remove (cid: CID, { onProgress }: Watching<Released>): Promise<AddedFile & Released> {
    const root = keyOf(cid.multihash)
    return await this.#roots.run([root], async () => {
      const listed = await this.#records.file(root)
      if (listed === undefined) {
        throw errorFrom({ name: 'NotFoundError', message: `${cid} is not on this node's list. See "shingle ls", and "shingle ls --unlisted" for older files.` })
      }
      // A node that is cut off fails here, before the file is marked.
      await this.#store[hosting].claimStamp(cid)
      await this.#records.setFile(root, { ...listed, partlyRemoved: true })
      const released = await this.#release(listed.id, onProgress)
      await this.#records.setFile(root, undefined)
      const { id, partlyRemoved, ...file } = listed
      return { ...file, ...released }
    })
  }

  /** For a block that is put on its own. No file's removal then takes it away. */
  async holdBlock (cid: CID): Promise<void> {
    if (await this.#holds.take(keyOf(cid.multihash), UNLISTED)) await this.#records.sync()
  }

  /** Drops the claim on one block, whichever files need it. */
  async deleteBlock (cid: CID, signal: AbortSignal): Promise<void> {
    const { released } = await this.#holds.release([keyOf(cid.multihash)], holder => holder === UNLISTED)
    if (released === 0) await this.#store.delete(cid, { signal })
  }

  /** Progress is in blocks looked at. */
  async listUnlisted (watching: Watching<number>): Promise<UnlistedFile[]> {
    return (await this.#survey(watching)).blocks.files()
  }

  async removeUnlisted (cid: CID, watching: Watching<number>): Promise<UnlistedFile & Released> {
    const { blocks, isStale } = await this.#survey(watching)
    const { file, own, shared } = blocks.partsOf(cid)
    // The root goes last, so that a removal which is cut short can be run again.
    const counts = [await this.#holds.release(own.slice(1), isStale), await this.#holds.release(own.slice(0, 1), isStale)]
    return { ...file, released: counts[0].released + counts[1].released, shared: counts[0].shared + counts[1].shared, unlisted: shared }
  }

  async #storeBlocks (id: string, upload: AsyncIterable<Block | Root>, { signal, onProgress }: Watching<number>): Promise<Root> {
    let stored = 0
    const store = async ({ cid, bytes }: Block): Promise<void> => {
      if (await this.#holds.take(keyOf(cid.multihash), id)) await this.#store.put(cid, bytes)
      onProgress(stored += bytes.length)
    }
    const root = await new Window(WINDOW_BYTES).fedBy(async start => {
      for await (const part of upload) {
        signal.throwIfAborted()
        if (!('bytes' in part)) return part
        await start(async () => await store(part), Math.max(LEAST_WEIGHT, part.bytes.length))
      }
      return undefined
    })
    if (root === undefined || !(await this.#records.holders(keyOf(root.cid.multihash))).includes(id)) throw new UsageError('The root is not among the blocks.')
    return root
  }

  /** The same content under another name is the same file, and takes the place of the earlier add. */
  async #list (id: string, name: string, { cid, size, isFolder }: Root): Promise<AddedFile> {
    const root = keyOf(cid.multihash)
    const file: AddedFile = { cid: cid.toString(), name, size, isFolder, addedAt: new Date().toISOString() }
    await this.#roots.run([root], async () => {
      const earlier = await this.#records.file(root)
      await this.#records.setFile(root, { ...file, id })
      // What this leaves behind shows as unlisted.
      if (earlier !== undefined) await this.#release(earlier.id).catch(() => {})
    })
    return file
  }

  async #release (id: string, onProgress?: (so: Released) => void): Promise<Released> {
    return await this.#holds.release(this.#records.parts(id), holder => holder === id, onProgress)
  }

  async #survey (watching: Watching<number>): Promise<{ blocks: UnlistedBlocks, isStale(holder: string): boolean }> {
    const census = this.#holds.census()
    const isUnlisted = async (block: string): Promise<boolean> => {
      const holders = await this.#records.holders(block)
      return holders.length === 0 || await census.judge(holders) > 0
    }
    return { blocks: await surveyUnlisted(this.#store, this.#records, isUnlisted, watching), isStale: holder => census.isStale(holder) }
  }
}
