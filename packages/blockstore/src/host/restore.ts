import { SettingsMismatchError, StorageError } from '@shingle/overlay'
import { isKey } from '../coding/key.ts'
import { Charter, Entry, LaneRecord } from '../wire/messages.ts'
import { NO_VOTE } from '../zones/agreement.ts'
import { isDescriptor, isPrefix } from '../zones/descriptor.ts'
import { isClaimed } from './claims.ts'
import { CHARTER_PATH, ENTRIES, FORMAT, FORMAT_PATH, FRAGMENTS, LANES, entryPath, fragmentPath, indexIn } from './layout.ts'
import type { Context } from '../context.ts'
import type { Disk } from '../ports.ts'
import type { LaneTable } from './lane-table.ts'

/** Reads this host's lanes back from disk, and clears away what a crash left half done. */
export async function restore (context: Context, table: LaneTable): Promise<void> {
  const { ports: { records, fragments }, terms, settings } = context
  const stored = new Set<string>()
  for await (const path of fragments.keys(FRAGMENTS)) stored.add(path)

  const format = await records.get(FORMAT_PATH)
  if (format !== undefined && format[0] !== FORMAT) throw new StorageError(`The block store on disk has format ${format[0]}, and this release reads format ${FORMAT}`)
  const charter = await records.get(CHARTER_PATH)
  if (charter === undefined && stored.size > 0) {
    throw new StorageError('There are fragments on disk, but the datastore has no record of them. Use the datastore that they were written with, or remove them')
  }
  if (format === undefined && settings.capacity > 0) await records.write([{ key: FORMAT_PATH, value: Uint8Array.of(FORMAT) }])
  if (charter === undefined) return

  const mismatch = terms.accept(Charter.decode(charter), 'on disk')
  if (mismatch !== undefined) throw new SettingsMismatchError(mismatch)
  table.initiated = true
  await remove(records, await restoreLanes(context, table))
  await remove(records, await restoreEntries(context, table, stored))
  await remove(fragments, [...stored])
}

async function remove (disk: Disk, paths: string[]): Promise<void> {
  if (paths.length > 0) await disk.write(paths.map(key => ({ key })))
}

function decoded<T> (decode: () => T): T | undefined {
  try {
    return decode()
  } catch {
    return undefined
  }
}

/** Returns the records of the halves of any split that was cut short. */
async function restoreLanes ({ ports, terms }: Context, table: LaneTable): Promise<string[]> {
  const found: Array<Required<LaneRecord> & { path: string }> = []
  for await (const { key: path, value } of ports.records.scan(LANES)) {
    const { prefix = '', index = 0, zone, vote = NO_VOTE } = decoded(() => LaneRecord.decode(value)) ?? {}
    // Going on would take the lane's fragments for strays, and remove them.
    if (zone === undefined || !isPrefix(prefix) || !isDescriptor(zone, terms.charter)) throw new StorageError(`The block store's record ${path} is damaged`)
    found.push({ prefix, index, zone, vote, path })
  }
  const strays: string[] = []
  for (const { prefix, index, zone, vote, path } of found.sort((a, b) => a.prefix.length - b.prefix.length)) {
    if (table.covering(prefix).some(lane => lane.index === index)) strays.push(path)
    else Object.assign(table.add(prefix, index, zone), { vote, confirmed: false, checkAt: 0 })
  }
  table.markSaved()
  return strays
}

/** Takes the fragments that are wanted out of `stored`, and returns the entries that belong to no lane. */
async function restoreEntries ({ ports }: Context, table: LaneTable, stored: Set<string>): Promise<string[]> {
  const strays: string[] = []
  for await (const { key: path, value } of ports.records.scan(ENTRIES)) {
    const index = indexIn(path)
    const entry = decoded(() => Entry.decode(value))
    if (entry === undefined || !isKey(entry.key) || path !== entryPath(index, entry.key)) {
      // The other lanes have the claims. The fragment is kept, as it may be needed before they answer.
      ports.warn(new StorageError(`The block store's record ${path} is damaged`))
      stored.delete(FRAGMENTS + path.slice(ENTRIES.length))
      continue
    }
    const lane = table.holding(entry.key, index)
    if (lane === undefined) strays.push(path)
    else table.setEntry(lane, entry.key, { ...entry, held: isClaimed(entry.claims) && stored.delete(fragmentPath(index, entry.key)) })
  }
  return strays
}
