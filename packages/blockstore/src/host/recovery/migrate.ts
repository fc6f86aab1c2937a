// Format 1 kept a block and all its claims in one record, by the end of its key.
import { StorageError, messageOf } from '@shingle/overlay'
import { isClaimant } from '../../claims/claimants.ts'
import { entryOf, isLive, withClaims } from '../../claims/claims.ts'
import { isKey } from '../../coding/key.ts'
import { MAX_LANES } from '../../settings.ts'
import { pagesOf } from '../../util/pages.ts'
import { Entry } from '../../wire/messages.ts'
import { FORMAT, FORMAT_PATH, OLD_ENTRIES, indexIn, keyIn, openRecord } from '../../disk/layout.ts'
import { rowChanges } from '../lanes/row-disk.ts'
import type { Context } from '../../context.ts'
import type { Change } from '@shingle/overlay'

export async function writeFormat ({ ports: { records } }: Context<'disks' | 'ports'>): Promise<void> {
  // Without a seal, which earlier releases would take for a format.
  await records.write([{ key: FORMAT_PATH, value: Uint8Array.of(FORMAT) }])
  await records.sync([FORMAT_PATH])
}

function rowsFor (path: string, value: Uint8Array): Change[] | undefined {
  const [index, old] = [indexIn(path), openRecord(path, value, Entry.decode)]
  if (old === undefined || !isKey(old.key) || old.key !== keyIn(path) || !(index < MAX_LANES) || !old.claims.every(({ by }) => isClaimant(by))) return undefined
  const { key, length, pending, lacking, claims } = old
  const marked = claims.map(claim => pending && isLive(claim) ? { ...claim, pending } : claim)
  return rowChanges(index, key, undefined, withClaims(entryOf({ key, length, held: !lacking }), marked))
}

/**
 * Turns the old entries into rows, and returns the paths of the damaged ones. No fragment is touched.
 * The format is raised first, and an entry goes only once its rows are synced. So after a crash the next start goes on from there.
 */
export async function migrateEntries (context: Context<'disks' | 'ports'>, format: number | undefined): Promise<string[]> {
  const { ports, disks } = context
  const damaged: string[] = []
  let isRaised = format === FORMAT
  for await (const page of pagesOf(ports.records, OLD_ENTRIES)) {
    const rows = page.map(({ key: path, value }) => rowsFor(path, value))
    damaged.push(...page.filter((_, at) => rows[at] === undefined).map(({ key }) => key))
    try {
      if (!isRaised) await writeFormat(context)
      isRaised = true
      await disks.writeRecords(rows.flatMap(changes => changes ?? []))
      await disks.writeRecords(page.map(({ key }) => ({ key })))
    } catch (error) {
      throw new StorageError(`The block store's records cannot be brought to format ${FORMAT}. Nothing is lost: mend the disk, and start again. ${messageOf(error)}`)
    }
  }
  return damaged
}
