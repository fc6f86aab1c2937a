import { hash } from 'node:crypto'
import { chunks } from '@shingle/overlay'
import { CID } from 'multiformats/cid'
import { DAMAGED, PINNING, LIST_BLOCK, LIST_KEY, addIdIn, beganAt, isAddId } from '../claims/claimants.ts'
import { isLive } from '../claims/claims.ts'
import { claimPosition, positionOf } from '../claims/position.ts'
import { inParallel } from '../util/concurrency.ts'
import { entryFrom, noteOf } from './entry.ts'
import { STEPS, releaseOf } from './stamps.ts'
import type { FileEntry } from './entry.ts'
import type { Rows } from '../client/rows.ts'
import type { Word, Writer } from '../client/writer.ts'
import type { Claim } from '../wire/messages.ts'
import type { Clock } from '@shingle/overlay'

const FILE = 'file.'
const LOOKUPS_AT_ONCE = 16

const digestOf = (text: string): string => hash('sha256', text).slice(0, 16)

/** The same for both versions of a CID. */
function plainCid (text: string): string | undefined {
  try {
    return CID.parse(text).toV1().toString()
  } catch {
    return undefined
  }
}

const nameRows = (name: string): string => `name.${digestOf(name)}.`
const cidRows = (cid: string): string => `cid.${digestOf(plainCid(cid) ?? cid)}.`
const duplicateRows = ({ cid, name }: Pick<FileEntry, 'cid' | 'name'>): string => `${cidRows(cid)}${digestOf(name)}.`

const replacerRows = (id: string): string => `replaces.${id}.`

/** The rows by which a file is found. */
function signposts (file: FileEntry): string[] {
  const { id, name, cid, pin } = file
  const starts = [nameRows(name), cid !== '' && duplicateRows(file), pin?.replaces !== undefined && replacerRows(pin.replaces), pin !== undefined && PINNING]
  return starts.flatMap(start => start === false ? [] : start + id)
}

function entryIn ({ by, stamp, note = '' }: Claim, isDamaged: boolean): FileEntry {
  const id = addIdIn(by)
  const step = stamp - beganAt(id)
  return entryFrom(id, note, step < STEPS.whole ? 'unfinished' : step > STEPS.whole ? 'removing' : isDamaged ? 'damaged' : 'whole')
}

/** The list of files. Its rows are the claims on one well-known block, so the hosts keep, merge and repair them as they do any others. */
export class FileList {
  constructor (private readonly rows: Rows, private readonly writer: Writer, private readonly clock: Clock) {}

  /** The oldest first. */
  async * all (signal?: AbortSignal): AsyncGenerator<FileEntry> {
    const damaged = new Set(await this.markedDamaged(signal))
    for await (const row of this.rowsStarting(FILE, signal)) yield entryIn(row, damaged.has(addIdIn(row.by)))
  }

  async get (id: string, signal?: AbortSignal): Promise<FileEntry | undefined> {
    const marks = await this.idsIn(DAMAGED + id, signal)
    const row = await this.rowsStarting(FILE + id, signal).next()
    return row.done === true ? undefined : entryIn(row.value, marks.length > 0)
  }

  /** The last step that was written for a file. */
  async stepOf (id: string, signal?: AbortSignal): Promise<number> {
    const row = await this.rowsStarting(FILE + id, signal).next()
    return row.done === true ? 0 : row.value.stamp - beganAt(id)
  }

  /** The oldest first. */
  async * unfinishedPins (signal?: AbortSignal): AsyncGenerator<FileEntry> {
    for (const ids of chunks(await this.idsIn(PINNING, signal), 4 * LOOKUPS_AT_ONCE)) yield * await this.getAll(ids, signal)
  }

  async isReplaced (id: string): Promise<boolean> {
    return (await this.idsIn(replacerRows(id))).length > 0
  }

  /** The files that have this name, CID or id. */
  async find (text: string, signal?: AbortSignal): Promise<FileEntry[]> {
    const cid = plainCid(text)
    const ids = await Promise.all([this.idsIn(nameRows(text), signal), cid === undefined ? [] : this.idsIn(cidRows(cid), signal), isAddId(text) ? [text] : []])
    return (await this.getAll(ids.flat(), signal)).filter(file => file.name === text || file.id === text || (cid !== undefined && plainCid(file.cid) === cid))
  }

  /** Those with the same name and content. */
  async duplicatesOf (file: FileEntry, signal?: AbortSignal): Promise<FileEntry[]> {
    return (await this.getAll(await this.idsIn(duplicateRows(file), signal), signal)).filter(({ name, cid }) => name === file.name && plainCid(cid) === plainCid(file.cid))
  }

  /** Puts a file on the list in every lane, as unfinished or as whole. It fails as `overruled` if the file has come further. */
  async enter (file: FileEntry): Promise<void> {
    const stamp = beganAt(file.id)
    const isWhole = file.state !== 'unfinished'
    const words = signposts(file).map(by => isWhole && by.startsWith(PINNING) ? releaseOf(file.id, this.clock.now(), by) : { by, stamp })
    await this.writer.put(LIST_KEY, LIST_BLOCK, [this.rowOf(file, isWhole ? STEPS.whole : 0), ...words])
  }

  /** Changes the row of a file that is on the list. */
  async advance (file: FileEntry, step: number): Promise<void> {
    await this.writer.amend(LIST_KEY, [this.rowOf(file, step)])
  }

  async strike (file: FileEntry): Promise<void> {
    if ((await this.idsIn(DAMAGED + file.id)).length > 0) await this.markDamaged(file.id, false)
    await this.writer.amend(LIST_KEY, [FILE + file.id, ...signposts(file)].map(by => releaseOf(file.id, this.clock.now(), by)))
  }

  async markDamaged (id: string, isDamaged: boolean): Promise<void> {
    await this.writer.amend(LIST_KEY, [{ by: DAMAGED + id, released: !isDamaged }])
  }

  async markedDamaged (signal?: AbortSignal): Promise<string[]> {
    return await this.idsIn(DAMAGED, signal)
  }

  private rowOf (file: FileEntry, step: number): Word {
    return { by: FILE + file.id, stamp: beganAt(file.id) + step, note: noteOf(file) }
  }

  private async getAll (ids: string[], signal?: AbortSignal): Promise<FileEntry[]> {
    const files: FileEntry[] = []
    await inParallel([...new Set(ids)], LOOKUPS_AT_ONCE, async id => files.push(...[await this.get(id, signal) ?? []].flat()))
    return files.sort((a, b) => a.id < b.id ? -1 : 1)
  }

  private async idsIn (start: string, signal?: AbortSignal): Promise<string[]> {
    const ids: string[] = []
    for await (const { by } of this.rowsStarting(start, signal)) ids.push(addIdIn(by))
    return ids
  }

  private async * rowsStarting (start: string, signal?: AbortSignal): AsyncGenerator<Claim> {
    for await (const { claims } of this.rows.scan({ within: claimPosition(positionOf(LIST_KEY), start) }, signal)) {
      yield * claims.filter(claim => isLive(claim) && isAddId(addIdIn(claim.by)))
    }
  }
}
