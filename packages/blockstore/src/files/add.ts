import * as dagPb from '@ipld/dag-pb'
import { keyOf } from '../coding/key.ts'
import { InvalidBlockError } from '../errors.ts'
import { MAX_BATCH } from '../network/batches.ts'
import { inParallel } from '../util/concurrency.ts'
import { isAbsence, walk } from './dag.ts'
import { isFinished } from './entry.ts'
import { shapeOf } from './graph.ts'
import { unlessOverruled } from './keeper.ts'
import { isInline } from './links.ts'
import { STEPS, claimOf } from './stamps.ts'
import type { FileEntry, Pin } from './entry.ts'
import type { FileParts } from './parts.ts'
import type { CID } from 'multiformats/cid'

const PROGRESS_MS = 5000

export interface Root {
  cid: CID
  /** Of the content, for a root that does not say. The default is the size of its blocks. */
  size?: number
}

/** How the blocks of an add get into the store. */
export type Filling = Pick<Add, 'put' | 'keep' | 'read'>

/**
 * An add that is under way. It is on the list, as unfinished, before it claims any block.
 * It claims and releases under its own id alone, so it can harm no other file.
 */
export class Add {
  /** The blocks that it may have claimed, those that it surely has, and those that it has begun to put. */
  private readonly tried = new Set<string>()
  private readonly claimed = new Set<string>()
  private readonly putting = new Set<string>()
  /** Those that every lane has, and that are yet to be committed. */
  private readonly drafted: string[] = []
  private toldAt: number

  /** `step` is the last that the list has. `lengths` are of the blocks that are known to be stored. */
  constructor (private readonly parts: FileParts, private file: FileEntry, private step: number = 0, readonly lengths = new Map<string, number>()) {
    this.toldAt = parts.clock.elapsed()
  }

  async put (cid: CID, block: Uint8Array): Promise<void> {
    const key = keyOf(cid.multihash)
    await this.parts.checkBlock(cid, block)
    if (isInline(cid) || this.putting.has(key)) return
    this.putting.add(key)
    this.tried.add(key)
    await this.parts.writer.draft(key, block, claimOf(this.file.id))
    if (this.drafted.push(key) >= MAX_BATCH) await this.commit()
    await this.count(key, block.length)
  }

  /** Claims a block that the store has already, and returns its length. Undefined if it has to be put. */
  async keep (cid: CID): Promise<number | undefined> {
    const { reader, writer } = this.parts
    const key = keyOf(cid.multihash)
    await this.parts.checkBlock(cid)
    const entry = (await reader.peek(key)).at(0)
    if (entry === undefined) return undefined
    this.tried.add(key)
    if (!await writer.claim(key, claimOf(this.file.id))) return undefined
    await this.count(key, entry.length)
    return entry.length
  }

  async read (cid: CID): Promise<Uint8Array> {
    return isInline(cid) ? cid.multihash.digest : await this.parts.reader.get(keyOf(cid.multihash))
  }

  /** Puts on the list why a pin is not whole. It keeps what it has. */
  async tellSetback (setback: Pick<Pin, 'trouble' | 'hasFailed'>): Promise<void> {
    this.file.pin = { ...this.file.pin, ...setback }
    await this.tell()
  }

  /** Takes it off the list, and frees what nothing else needs. */
  async abandon (): Promise<void> {
    await this.parts.keeper.remove(this.file, async () => this.tried)
  }

  /** Claims all that a root leads to, and returns their keys. It fails, naming a block, unless each is stored. */
  async claimAll (root: CID, signal?: AbortSignal): Promise<Set<string>> {
    const { keeper, reader } = this.parts
    await this.commit(signal)
    const others = new Map<string, CID>()
    const { keys, failures } = await walk(root.toString(), reader, signal, (key, cid) => { if (!isInline(cid) && !this.claimed.has(key)) others.set(key, cid) })
    const failure = failures.find(error => !isAbsence(error))
    if (failure !== undefined) throw failure
    for (const key of others.keys()) this.tried.add(key)
    const { missing, doubt } = await keeper.claim(this.file.id, others.keys(), signal)
    if (missing.includes(keyOf(root.multihash))) throw new InvalidBlockError(`The root ${root} is not among the blocks`)
    const example = missing.length > 0 ? `, such as ${others.get(missing[0])}` : ''
    if (missing.length + failures.length > 0) throw new InvalidBlockError(`${root} lacks ${Math.max(1, missing.length)} of its blocks${example}`)
    if (doubt !== undefined) throw doubt
    return keys
  }

  /** Together, so that each host gets one request and makes one sync for them all. */
  private async commit (signal?: AbortSignal): Promise<void> {
    const { reader, writer } = this.parts
    const claim = claimOf(this.file.id)
    const [keys, short] = [this.drafted.splice(0), [] as string[]]
    try {
      await inParallel(keys, MAX_BATCH, async key => await writer.commit(key, claim, signal) || short.push(key))
      for (const key of short) await writer.put(key, await reader.get(key, signal), claim, signal)
    } catch (error) {
      this.drafted.push(...keys)
      throw error
    }
  }

  private async count (key: string, length: number): Promise<void> {
    if (!this.claimed.has(key)) this.file.size = this.file.bytes += length
    this.claimed.add(key)
    this.lengths.set(key, length)
    if (this.parts.clock.elapsed() - this.toldAt >= PROGRESS_MS) await this.tell()
  }

  /** So that an add whose node dies shows what it takes, and one that has been removed stops. */
  private async tell (): Promise<void> {
    const { clock, list } = this.parts
    this.toldAt = clock.elapsed()
    if (this.step + 1 < STEPS.whole) await list.advance(this.file, ++this.step)
  }

  /** Lists the file as whole, given what `claimAll` has returned. Returns the entry that there was, if it is on the list already. */
  async finish ({ cid, size }: Root, keys: Set<string>, signal?: AbortSignal): Promise<FileEntry> {
    const { keeper, list } = this.parts
    const { id, pin } = this.file
    await keeper.release([...this.tried].filter(key => !keys.has(key)), () => [keeper.releaseOf(id)])

    const bytes = [...keys].reduce((sum, key) => sum + (this.lengths.get(key) ?? 0), 0)
    const shape = cid.code === dagPb.code ? shapeOf(await this.read(cid)) : undefined
    const isFolder = shape?.isFolder === true
    const content = { cid: cid.toString(), size: shape?.isFolder === false ? shape.size : size ?? bytes, bytes, isFolder }
    const file: FileEntry = { ...this.file, ...content, state: 'whole', ...pin && { pin: { ...pin, trouble: undefined } } }
    // Whoever asked for a pin knows it by its id, and may remove it. So it is merged with no other entry.
    for (const duplicate of pin === undefined ? await list.duplicatesOf(file, signal) : []) {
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
    if (!isOurs || !isFinished(duplicate) || duplicate.pin !== undefined) return false
    const { missing, doubt } = await keeper.claim(duplicate.id, keys)
    if (missing.length > 0 || doubt !== undefined) return false
    // This fails if it is being removed.
    await keeper.finish(duplicate)
    if (duplicate.state === 'damaged') await list.markDamaged(duplicate.id, false)
    return true
  }
}
