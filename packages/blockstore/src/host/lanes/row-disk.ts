import { messageOf } from '@shingle/overlay'
import { claimPosition, partsOf, positionOf } from '../../claims/position.ts'
import { isClaimant } from '../../claims/claimants.ts'
import { isKey } from '../../coding/key.ts'
import { Refused } from '../../wire/refusal.ts'
import { JUST_AFTER, PAST_ALL } from '../../util/pages.ts'
import { firstAtLeast } from '../../util/sorted-keys.ts'
import { Claim, Entry } from '../../wire/messages.ts'
import { openRecord, positionIn, rowPath, sealRecord } from '../../disk/layout.ts'
import type { Context } from '../../context.ts'
import type { Change } from '@shingle/overlay'

const ROWS_AHEAD = 1024

/** A block's row or a claim's. It has neither if it is damaged. */
export interface Row {
  path: string
  key: string
  /** It shows no claims. */
  block?: Entry
  claim?: Claim
}

export const isDamaged = ({ block, claim }: Row): boolean => block === undefined && claim === undefined

const STORED_FIELDS = ['length', 'held', 'unread', 'rows', 'claimed', 'loose', 'committed'] as const

const sameBlock = (a: Entry, b: Entry): boolean => STORED_FIELDS.every(field => a[field] === b[field])

/** The writes that turn one entry into another. Both must show the same claimants, as far as they have them. */
export function rowChanges (index: number, key: string, before: Entry | undefined, after: Entry | undefined): Change[] {
  const position = positionOf(key)
  const pathOf = (by: string): string => rowPath(index, claimPosition(position, by))
  const known = new Map(before?.claims.map(claim => [claim.by, claim]))
  const changes: Change[] = []
  if (before === undefined || after === undefined || !sameBlock(before, after)) {
    changes.push({ key: rowPath(index, position), value: after && Entry.encode({ ...after, key: '', claims: [] }) })
  }
  for (const claim of after?.claims ?? []) {
    if (known.get(claim.by) !== claim) changes.push({ key: pathOf(claim.by), value: Claim.encode({ ...claim, by: '' }) })
    known.delete(claim.by)
  }
  for (const by of known.keys()) changes.push({ key: pathOf(by) })
  return changes
}

function rowOf (path: string, value: Uint8Array): Row {
  const { key, by } = partsOf(positionIn(path))
  if (!isKey(key) || (by !== undefined && !isClaimant(by))) return { path, key }
  if (by === undefined) return { path, key, block: openRecord(path, value, record => Object.assign(Entry.decode(record), { key })) }
  return { path, key, claim: openRecord(path, value, record => Object.assign(Claim.decode(record), { by })) }
}

/** The rows of all lanes, as the disk has them. A read that fails is refused as `unreadable`, and never passes for a row that is not there. */
export class RowDisk {
  /** Corrections that a failing disk did not take. They hold until the row is next written. */
  private readonly unsaved = new Map<string, Uint8Array | undefined>()

  constructor (private readonly context: Context<'disks' | 'ports'>) {}

  async get (index: number, position: string): Promise<Row | undefined> {
    const path = rowPath(index, position)
    const value = this.unsaved.has(path) ? this.unsaved.get(path) : await this.context.ports.records.get(path).catch(this.unreadable)
    return value === undefined ? undefined : rowOf(path, value)
  }

  /** Up to `limit` rows, and the position to go on from if there may be more. */
  async range (index: number, from: string, to: string, limit: number): Promise<{ rows: Row[], next?: string }> {
    const stored = from >= to ? [] : await this.context.ports.records.range(rowPath(index, from), rowPath(index, to), limit).catch(this.unreadable)
    const rows: Row[] = []
    for (const { key: path, value } of stored) {
      const latest = this.unsaved.has(path) ? this.unsaved.get(path) : value
      if (latest !== undefined) rows.push(rowOf(path, latest))
    }
    return { rows, next: stored.length < limit ? undefined : positionIn(stored[limit - 1].key) + JUST_AFTER }
  }

  /** For counting many lanes in the order of their rows, with few large reads. Nothing ahead of it may be written meanwhile. */
  readingAhead (): Pick<RowDisk, 'range' | 'correct'> {
    let ahead: { index: number, from: string, rows: Row[], positions: string[], next?: string } | undefined
    const range: RowDisk['range'] = async (index, from, to) => {
      if (ahead?.index !== index || from < ahead.from || from >= (ahead.next ?? PAST_ALL)) {
        const page = await this.range(index, from, PAST_ALL, ROWS_AHEAD)
        ahead = { ...page, index, from, positions: page.rows.map(({ path }) => positionIn(path)) }
      }
      const { rows, positions, next } = ahead
      return { rows: rows.slice(firstAtLeast(positions, from), firstAtLeast(positions, to)), next: next !== undefined && next < to ? next : undefined }
    }
    return { range, correct: async changes => await this.correct(changes) }
  }

  async write (changes: Change[]): Promise<void> {
    await this.context.disks.writeRecords(changes)
    if (this.unsaved.size > 0) for (const { key } of changes) this.unsaved.delete(key)
  }

  /** For what a host finds out about its own disk, which must hold even if it cannot be written down. */
  async correct (changes: Change[]): Promise<void> {
    if (changes.length === 0 || await this.context.disks.ifPossible(async () => await this.write(changes))) return
    for (const { key, value } of changes) this.unsaved.set(key, value && sealRecord(key, value))
  }

  private readonly unreadable = (error: unknown): never => {
    throw new Refused('unreadable', `Host ${this.context.ports.id} cannot read its records now: ${messageOf(error)}`)
  }
}
