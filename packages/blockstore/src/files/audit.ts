import { messageOf } from '@shingle/overlay'
import { LIST_KEY } from '../claims/claimants.ts'
import { isClaimed, isCommitted, isLive } from '../claims/claims.ts'
import { isRecordKey } from '../coding/key.ts'
import { Refused } from '../wire/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { readIfStored, walk } from './dag.ts'
import { entryInRecord, isFinished, recordOf } from './entry.ts'
import { unlessOverruled } from './keeper.ts'
import { claimOf } from './stamps.ts'
import type { FileEntry } from './entry.ts'
import type { FileParts } from './parts.ts'
import type { Entry } from '../wire/messages.ts'

const FILES_AT_ONCE = 8
const MAX_NAMED = 10_000

export interface FileReport extends Pick<FileEntry, 'id' | 'cid' | 'name'> {
  why: string
}

export interface Audited {
  /** The whole files that were looked at. */
  files: number
  /** The first 10,000 that lack a block. */
  damagedFiles: FileReport[]
  /** The first 10,000 of which that cannot be told now. */
  uncheckedFiles: FileReport[]
  /** Why the list itself could not be read or restored. */
  listProblem?: string
}

/** Whether every file could be checked. */
export const isComplete = ({ listProblem, uncheckedFiles }: Audited): boolean => listProblem === undefined && uncheckedFiles.length === 0

/** Checks the list against the blocks. A file that has dropped off the list is entered again, and one that has lost its claims gets them back. */
export class Audit {
  readonly result: Audited = { files: 0, damagedFiles: [], uncheckedFiles: [] }
  /** Whether some file may have blocks that were not reached, and so not claimed. */
  hasBlindSpots = false

  constructor (private readonly parts: FileParts, private readonly signal?: AbortSignal) {}

  async run (): Promise<this> {
    const noted = (error: unknown): void => {
      if (!(error instanceof Refused)) throw error
      this.result.listProblem ??= error.message
      this.hasBlindSpots = true
    }
    await this.relist().catch(noted)
    await this.checkAll().catch(noted)
    return this
  }

  /** Looks again at the files that are marked as damaged, as a host may have come back with their blocks. */
  async recheck (): Promise<void> {
    const { list } = this.parts
    await inParallel(await list.markedDamaged(this.signal), FILES_AT_ONCE, async id => {
      const file = await list.get(id, this.signal)
      // A file may have been removed while it was being marked.
      if (file === undefined) await list.markDamaged(id, false)
      else if (file.state === 'damaged') await this.check(file).catch(unlessOverruled)
    })
  }

  private async relist (): Promise<void> {
    const { list, rows, writer, keeper } = this.parts
    const listed = new Set([LIST_KEY])
    for await (const file of list.all(this.signal)) listed.add(recordOf(file).key)
    const unlisted: Entry[] = []
    for await (const entry of rows.scan({ brief: true }, this.signal)) {
      if (isRecordKey(entry.key) && isClaimed(entry) && !listed.has(entry.key)) unlisted.push(entry)
    }
    await inParallel(unlisted, FILES_AT_ONCE, async entry => {
      const { key, claims } = entry
      const block = await this.read(key)
      const file = block && entryInRecord(block)
      // One that is lost is of no use to anyone. But an add or a recovery may be writing it just now.
      const isLost = file === undefined && isCommitted(entry) && await this.parts.isSettled() && await this.read(key) === undefined
      if (isLost) await writer.amend(key, claims.filter(isLive).map(({ by }) => keeper.releaseOfClaim(by)))
      // The list remembers a removal for longer than it takes for an old disk to bring the record back.
      if (file !== undefined) await list.enter(file).catch(async error => unlessOverruled(error) ?? await keeper.dropRecord(file))
    })
  }

  private async read (key: string): Promise<Uint8Array | undefined> {
    return await readIfStored(this.parts.reader, key, this.signal)
  }

  private async checkAll (): Promise<void> {
    const files: FileEntry[] = []
    for await (const file of this.parts.list.all(this.signal)) if (isFinished(file)) files.push(file)
    await inParallel(files, FILES_AT_ONCE, async file => await this.check(file).catch(unlessOverruled))
  }

  private async check (file: FileEntry): Promise<void> {
    const { keeper, list, reader, writer } = this.parts
    const { id, cid, name } = file
    const report = (files: FileReport[], why: string): void => { if (files.length < MAX_NAMED) files.push({ id, cid, name, why }) }
    const { keys, failures } = await walk(cid, reader, this.signal)
    const { missing, doubt = failures[0] } = await keeper.claim(id, keys, this.signal)
    const isDamaged = missing.length > 0
    // Its blocks also go when it is removed.
    if (isDamaged && !isFinished(await list.get(id, this.signal))) return
    this.result.files++
    this.hasBlindSpots ||= doubt !== undefined
    if (isDamaged) report(this.result.damagedFiles, `it lacks ${failures.length > 0 ? 'at least ' : ''}${missing.length} of its blocks`)
    else if (doubt !== undefined) return report(this.result.uncheckedFiles, messageOf(doubt))
    if (isDamaged !== (file.state === 'damaged')) await list.markDamaged(id, isDamaged)
    if (!await writer.claim(recordOf(file).key, claimOf(id), this.signal)) await keeper.finish(file)
  }
}
