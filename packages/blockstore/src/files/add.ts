import { keyOf } from '../coding/key.ts'
import { InvalidBlockError } from '../errors.ts'
import { isAbsence, isInline, walk } from './dag.ts'
import { isFinished } from './entry.ts'
import { unlessOverruled } from './keeper.ts'
import { STEPS, claimOf } from './stamps.ts'
import type { FileEntry } from './entry.ts'
import type { FileParts } from './parts.ts'
import type { CID } from 'multiformats/cid'

const PROGRESS_MS = 5000

export interface Root {
  cid: CID
  /** Of the content. */
  size: number
  isFolder: boolean
}

/**
 * An add that is under way. It is on the list, as unfinished, before it claims any block.
 * It claims and releases under its own id alone, so it can harm no other file.
 */
export class Add {
  private readonly tried = new Set<string>()
  /** With their lengths. */
  private readonly stored = new Map<string, number>()
  private step = 0
  private toldAt: number

  constructor (private readonly parts: FileParts, private file: FileEntry) {
    this.toldAt = parts.clock.elapsed()
  }

  async put (cid: CID, block: Uint8Array): Promise<void> {
    const key = keyOf(cid.multihash)
    await this.parts.checkBlock(key, block)
    if (isInline(cid) || this.tried.has(key)) return
    this.tried.add(key)
    await this.parts.writer.put(key, block, claimOf(this.file.id))
    this.stored.set(key, block.length)
    this.file.size = this.file.bytes += block.length
    await this.tellProgress()
  }

  /** Takes it off the list, and frees what nothing else needs. */
  async abandon (): Promise<void> {
    await this.parts.keeper.remove(this.file, async () => this.tried)
  }

  /** So that an add whose node dies shows what it takes, and one that has been removed stops. */
  private async tellProgress (): Promise<void> {
    const { clock, list } = this.parts
    if (clock.elapsed() - this.toldAt < PROGRESS_MS || this.step + 1 >= STEPS.whole) return
    this.toldAt = clock.elapsed()
    await list.advance(this.file, ++this.step)
  }

  /** Lists the file as whole, once every block that its root leads to is stored. Returns the entry that there was, if it is on the list already. */
  async finish ({ cid, size, isFolder }: Root, signal?: AbortSignal): Promise<FileEntry> {
    const { keeper, list, reader } = this.parts
    const { id } = this.file
    const { keys, failures } = await walk(cid.toString(), reader, signal)
    const failure = failures.find(error => !isAbsence(error))
    if (failure !== undefined) throw failure
    const others = [...keys].filter(key => !this.stored.has(key))
    for (const key of others) this.tried.add(key)
    const { missing, doubt } = await keeper.claim(id, others, signal)
    if (missing.includes(keyOf(cid.multihash))) throw new InvalidBlockError('The root is not among the blocks')
    if (missing.length + failures.length > 0) throw new InvalidBlockError(`The file lacks ${Math.max(1, missing.length)} of its blocks`)
    if (doubt !== undefined) throw doubt
    await keeper.release([...this.tried].filter(key => !keys.has(key)), () => [keeper.releaseOf(id)])

    const bytes = [...keys].reduce((sum, key) => sum + (this.stored.get(key) ?? 0), 0)
    const file: FileEntry = { ...this.file, cid: cid.toString(), size, bytes, isFolder, state: 'whole' }
    for (const duplicate of await list.duplicatesOf(file, signal)) {
      if (!await this.standsFor(duplicate, keys).catch(unlessOverruled)) continue
      await this.parts.lifetime.attempt(this.abandon())
      return { ...duplicate, state: 'whole' }
    }
    signal?.throwIfAborted()
    await keeper.finish(this.file = file)
    return file
  }

  /** Whether an earlier add of the same is as good as this one. It is mended, as this one has stored every block. */
  private async standsFor (duplicate: FileEntry, keys: Set<string>): Promise<boolean> {
    const { keeper, list, peers } = this.parts
    const adders = [duplicate.addedBy, this.file.addedBy]
    // Otherwise one of the two could lose the file to the other, or not remove it.
    const isOurs = adders[0] === adders[1] || adders.every(peer => peers.isOperator(peer))
    if (!isOurs || !isFinished(duplicate)) return false
    const { missing, doubt } = await keeper.claim(duplicate.id, keys)
    if (missing.length > 0 || doubt !== undefined) return false
    // This fails if it is being removed.
    await keeper.finish(duplicate)
    if (duplicate.state === 'damaged') await list.markDamaged(duplicate.id, false)
    return true
  }
}
