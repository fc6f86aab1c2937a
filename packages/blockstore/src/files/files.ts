import { belongsTo, addClaimant, newAddId } from '../claims/claimants.ts'
import { Refused, rethrow } from '../wire/refusal.ts'
import { Add } from './add.ts'
import { Audit, isComplete } from './audit.ts'
import { walk } from './dag.ts'
import { entryFrom, noteOf } from './entry.ts'
import { Keeper } from './keeper.ts'
import { FileList } from './list.ts'
import { OldList } from './old-list.ts'
import { Unlisted } from './unlisted.ts'
import type { Root } from './add.ts'
import type { Audited } from './audit.ts'
import type { FileEntry } from './entry.ts'
import type { UnlistedFile } from './graph.ts'
import type { Released, Watching } from './keeper.ts'
import type { FileParts } from './parts.ts'
import type { Context } from '../context.ts'
import type { Disk } from '../ports.ts'
import type { CID } from 'multiformats/cid'

const RECOVERY_PAUSE_MS = 1000
const RECOVERY_PAUSES = 60

/** The files of a store, which any of its nodes can list, add and remove. */
export class Files {
  private readonly parts: FileParts

  constructor (private readonly context: Context<'lifetime' | 'ports'>, given: Omit<FileParts, 'self' | 'clock' | 'lifetime' | 'list' | 'keeper'>) {
    const { ports: { id: self, clock }, lifetime } = context
    const list = new FileList(given.rows, given.writer, clock)
    this.parts = { ...given, self, clock, lifetime, list, keeper: new Keeper({ ...given, list }, clock) }
  }

  /** The oldest first. */
  async * list (signal?: AbortSignal): AsyncGenerator<FileEntry> {
    try {
      yield * this.parts.list.all(signal)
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
  async add (name: string, fill: (add: Pick<Add, 'put'>) => Promise<Root>, signal?: AbortSignal): Promise<FileEntry> {
    const { parts, context: { ports: { clock, random }, lifetime } } = this
    const note = noteOf({ name, cid: '', size: 0, bytes: 0, isFolder: false, addedBy: parts.self })
    const file = entryFrom(newAddId(clock.now(), random, parts.self), note, 'unfinished')
    await parts.list.enter(file).catch(async error => {
      await lifetime.attempt(parts.list.strike(file))
      rethrow(error)
    })
    const add = new Add(parts, file)
    try {
      return await add.finish(await fill(add), signal)
    } catch (error) {
      await lifetime.attempt(add.abandon())
      return rethrow(error)
    }
  }

  /** One that is cut short stays on the list, marked, and can be run again from any node. */
  async remove (file: FileEntry, watching: Watching<Released> = {}): Promise<Released> {
    const { keeper, reader, peers, self } = this.parts
    const { signal } = watching
    const keysOf = async (): Promise<Iterable<string>> => {
      const dag = file.state === 'whole' ? await walk(file.cid, reader, signal) : undefined
      return dag?.failures.length === 0 ? dag.keys : await keeper.claimedBy(file.id, signal)
    }
    try {
      if (!belongsTo(addClaimant(file.id), self) && !peers.isOperator(self)) {
        throw new Refused('not-allowed', `Peer ${self} may remove only what it added, as it is no host and is not named on an allow list`)
      }
      await this.recovered(signal)
      return await keeper.remove(file, keysOf, watching)
    } catch (error) {
      return rethrow(error)
    }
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
