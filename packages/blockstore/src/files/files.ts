import { messageOf } from '@shingle/overlay'
import { CID } from 'multiformats/cid'
import { LIST_KEY, belongsTo, addClaimant, isAddId, newAddId } from '../claims/claimants.ts'
import { isKey, isRecordKey, keyOf } from '../coding/key.ts'
import { BlockTooLargeError, InvalidBlockError, NotAllowedError } from '../errors.ts'
import { Refused, plainText, rethrow } from '../wire/refusal.ts'
import { Add } from './add.ts'
import { Audit, isComplete } from './audit.ts'
import { isAbsence, walk } from './dag.ts'
import { entryFrom, noteOf } from './entry.ts'
import { Keeper } from './keeper.ts'
import { isInline } from './links.ts'
import { FileList } from './list.ts'
import { OldList } from './old-list.ts'
import { Unlisted } from './unlisted.ts'
import type { Filling, Root } from './add.ts'
import type { Audited } from './audit.ts'
import type { Description, FileEntry, Pin } from './entry.ts'
import type { UnlistedFile } from './graph.ts'
import type { Released, Watching } from './keeper.ts'
import type { FileParts } from './parts.ts'
import type { Context } from '../context.ts'
import type { Disk } from '../ports.ts'
import type { Entry } from '../wire/messages.ts'

const RECOVERY_PAUSE_MS = 1000
const RECOVERY_PAUSES = 60

const isOfFile = ({ claimed, loose, committed }: Entry): boolean => claimed > loose && committed > 0
const mayBeContent = ({ multihash }: CID): boolean => isKey(keyOf(multihash)) && !isRecordKey(keyOf(multihash))

/** The files of a store, which any of its nodes can list, add and remove. */
export class Files {
  private readonly parts: FileParts

  constructor (private readonly context: Context<'lifetime' | 'ports'>, given: Omit<FileParts, 'self' | 'clock' | 'lifetime' | 'list' | 'keeper'>) {
    const { ports: { id: self, clock }, lifetime } = context
    const list = new FileList(given.rows, given.writer, clock)
    this.parts = { ...given, self, clock, lifetime, list, keeper: new Keeper({ ...given, list }, clock) }
  }

  /** The oldest first. */
  async * list (signal?: AbortSignal, which: 'all' | 'unfinishedPins' = 'all'): AsyncGenerator<FileEntry> {
    try {
      yield * this.parts.list[which](signal)
    } catch (error) {
      rethrow(error)
    }
  }

  /** Those that have this name, CID or id. */
  async find (text: string, signal?: AbortSignal): Promise<FileEntry[]> {
    return await this.parts.list.find(text, signal).catch(rethrow)
  }

  /**
   * `fill` puts the blocks, and returns the root once no put is under way. The file is then listed as whole, unless the list has it already.
   * An add that fails frees what nothing else needs. If the hosts do not let it, it stays on the list for anyone allowed to remove.
   */
  async add (name: string, fill: (filling: Filling) => Promise<Root>, signal?: AbortSignal): Promise<FileEntry> {
    return (await this.addAll(name, async filling => [await fill(filling)], signal)).files[0]
  }

  /** The same for several roots, none of which is listed as whole unless all are. Their names are numbered. `leftOut` counts the blocks that none leads to. */
  async addAll (name: string, fill: (filling: Filling) => Promise<Root[]>, signal?: AbortSignal): Promise<{ files: FileEntry[], leftOut: number }> {
    return await this.adding(name, new Map(), async add => {
      const roots = await fill(add)
      const dags: Array<Set<string>> = []
      for (const { cid } of roots) dags.push(await add.claimAll(cid, signal))
      const needed = new Set(dags.flatMap(keys => [...keys]))
      const leftOut = [...add.lengths.keys()].filter(key => !needed.has(key)).length
      if (roots.length === 1) return { files: [await add.finish(roots[0], dags[0], signal)], leftOut }
      const files: FileEntry[] = []
      for (const [at, root] of roots.entries()) {
        files.push(await this.adding(name && `${name}-${at + 1}`, add.lengths, async part => await part.finish(root, await part.claimAll(root.cid, signal), signal)))
      }
      await add.abandon()
      return { files, leftOut }
    })
  }

  /** Lists a file as unfinished, for `fillPin` to make whole. */
  async pin (cid: CID, name: string, pin: Pin): Promise<FileEntry> {
    await this.parts.checkBlock(cid)
    return await this.begin({ name, cid: cid.toString(), pin })
  }

  /** One attempt, which keeps what it has stored if it fails. Returns the entry as it then is, with any trouble, or undefined if it is off the list. */
  async fillPin (id: string, fill: (filling: Filling, file: FileEntry) => Promise<void>, signal?: AbortSignal): Promise<FileEntry | undefined> {
    const { list } = this.parts
    const before = await this.get(id)
    if (before?.state !== 'unfinished') return before
    const file = { ...before, size: 0, bytes: 0 }
    // One more, as a step that was cut short may be in lanes that we have not heard.
    const add = new Add(this.parts, file, await list.stepOf(id, signal).catch(rethrow) + 1)
    try {
      await fill(add, file)
      const cid = CID.parse(file.cid)
      return await add.finish({ cid }, await add.claimAll(cid, signal), signal)
    } catch (error) {
      signal?.throwIfAborted()
      const { state = 'removing' } = await this.get(id) ?? {}
      const isFinal = error instanceof InvalidBlockError || error instanceof BlockTooLargeError
      // It may have claimed more since its remover looked.
      if (state === 'removing') await add.abandon().catch(rethrow)
      if (state === 'unfinished') await add.tellSetback({ trouble: plainText(messageOf(error)), ...isFinal && { hasFailed: true } }).catch(rethrow)
      return await this.get(id)
    }
  }

  async get (id: string): Promise<FileEntry | undefined> {
    return isAddId(id) ? await this.parts.list.get(id).catch(rethrow) : undefined
  }

  /** Whether a pin on the list is to take this file's place. */
  async isReplaced (id: string): Promise<boolean> {
    return await this.parts.list.isReplaced(id).catch(rethrow)
  }

  /** It changes when a file comes, goes or is whole, and costs the same however long the list is. */
  async revision (signal?: AbortSignal): Promise<string> {
    const entries = await this.parts.reader.peek(LIST_KEY, signal).catch(rethrow)
    return [...new Set(entries.map(({ rows, claimed }) => `${rows}/${claimed}`))].sort().join()
  }

  /** Whether some file has this block. Those that programs have put for themselves do not count, nor do the list's own. */
  async hasBlock (cid: CID): Promise<boolean> {
    return isInline(cid) || (mayBeContent(cid) && (await this.parts.reader.peek(keyOf(cid.multihash)).catch(rethrow)).some(isOfFile))
  }

  /** Undefined unless `hasBlock`. */
  async readBlock (cid: CID): Promise<Uint8Array | undefined> {
    if (isInline(cid)) return cid.multihash.digest
    return mayBeContent(cid) ? await this.parts.reader.getIf(keyOf(cid.multihash), isOfFile).catch(rethrow) : undefined
  }

  /** One that is cut short stays on the list, marked, and can be run again from any node. */
  async remove (file: FileEntry, watching: Watching<Released> = {}): Promise<Released> {
    const { keeper, reader } = this.parts
    const { signal } = watching
    const keysOf = async (): Promise<Iterable<string>> => {
      // A pin claims a block only after one that links to it, so it has nothing below a block that it lacks.
      const isPinning = file.state === 'unfinished' && file.pin !== undefined
      const dag = file.state === 'whole' || isPinning ? await walk(file.cid, reader, signal) : undefined
      return dag?.failures.every(error => isPinning && isAbsence(error)) === true ? dag.keys : await keeper.claimedBy(file.id, signal)
    }
    try {
      this.checkMayRemove(file)
      await this.recovered(signal)
      return await keeper.remove(file, keysOf, watching)
    } catch (error) {
      return rethrow(error)
    }
  }

  mayRemove ({ id }: FileEntry): boolean {
    const { peers, self } = this.parts
    return belongsTo(addClaimant(id), self) || peers.isOperator(self)
  }

  checkMayRemove (file: FileEntry): void {
    if (!this.mayRemove(file)) throw new NotAllowedError(`Peer ${this.parts.self} may remove only what it added, as it is no host and is not named on an allow list`)
  }

  async listUnlisted (watching: Watching<number> = {}): Promise<UnlistedFile[]> {
    return await new Unlisted(this.parts, watching).files().catch(rethrow)
  }

  async removeUnlisted (cid: CID, watching: Watching<number> = {}): Promise<UnlistedFile & Released> {
    return await new Unlisted(this.parts, watching).remove(cid).catch(rethrow)
  }

  async audit (signal?: AbortSignal): Promise<Audited> {
    return (await new Audit(this.parts, signal).run()).result
  }

  /** Returns whether the audit counts: it checked every file, and began when no more records could be recovered. */
  async auditAfterLoss (): Promise<boolean> {
    const wasSettled = await this.parts.isSettled()
    return isComplete(await this.audit()) && wasSettled
  }

  async recheckDamaged (): Promise<void> {
    await new Audit(this.parts).recheck()
  }

  /** Moves the list that an earlier release kept on `disk` into the store. */
  async moveOldList (disk: Disk): Promise<void> {
    await new OldList(this.parts, disk).move().catch(rethrow)
  }

  private async begin (described: Pick<Description, 'name' | 'cid' | 'pin'>): Promise<FileEntry> {
    const { parts, context: { ports: { clock, random }, lifetime } } = this
    const note = noteOf({ ...described, size: 0, bytes: 0, isFolder: false, addedBy: parts.self })
    const file = entryFrom(newAddId(clock.now(), random, parts.self), note, 'unfinished')
    await parts.list.enter(file).catch(async error => {
      await lifetime.attempt(parts.list.strike(file))
      rethrow(error)
    })
    return file
  }

  private async adding<T> (name: string, lengths: Map<string, number>, work: (add: Add) => Promise<T>): Promise<T> {
    const add = new Add(this.parts, await this.begin({ name, cid: '' }), 0, lengths)
    try {
      return await work(add)
    } catch (error) {
      await this.context.lifetime.attempt(add.abandon())
      return rethrow(error)
    }
  }

  /** While a host is restoring claims, a block that two files need may seem to be of one. */
  private async recovered (signal?: AbortSignal): Promise<void> {
    const { peers, self, lifetime } = this.parts
    for (let pauses = 0; ; pauses++) {
      const hosts = [self, ...peers.transferSet.loads.keys()].filter(host => peers.lastLoad(host)?.recovering)
      if (hosts.length === 0) return
      if (pauses === RECOVERY_PAUSES) throw new Refused('busy', `Nothing was removed, as host ${hosts[0]} has lost records and is still restoring them. Try again later`)
      signal?.throwIfAborted()
      await lifetime.sleep(RECOVERY_PAUSE_MS)
      await Promise.all(hosts.map(async host => await peers.ask(host, { type: 'ping', ping: { zones: [], tips: 0 } })))
    }
  }
}
