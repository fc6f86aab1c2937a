import { SettingsMismatchError, StorageError } from '@shingle/overlay'
import { isKey } from '../coding/key.ts'
import { MAX_LANES } from '../settings.ts'
import { Charter, Entry, LaneRecord } from '../wire/messages.ts'
import { NO_VOTE } from '../zones/agreement.ts'
import { isDescriptor, isPrefix } from '../zones/descriptor.ts'
import { TOMBSTONE_MS, isClaimed } from './claims.ts'
import { ADRIFT_PATH, CHARTER_PATH, ENTRIES, FORMAT, FORMAT_PATH, FRAGMENTS, LANES, entryPath, fragmentPath, indexIn, keyIn, openRecord } from './layout.ts'
import type { Context } from '../context.ts'
import type { LaneTable } from './lane-table.ts'
import type { Strays } from './strays.ts'

const SET_ASIDE = 'Keep the fragments and a copy of the datastore. Then restore it from a backup, or start with an empty one, which is filled in from them'

/** Reads a host's lanes back from disk. It deletes no fragment, and needs no disk that takes writes. */
export class Restore {
  /** The paths of the records that could not be read. */
  private readonly damaged: string[] = []
  /** Records that belong to no lane, as a crash in a split or a drop leaves them. */
  private readonly leftOver: string[] = []
  /** Fragments that no entry has named so far. */
  private readonly unnamed = new Set<string>()

  constructor (private readonly context: Context, private readonly table: LaneTable, private readonly strays: Strays) {}

  /** Returns the paths of the damaged records. */
  async run (): Promise<string[]> {
    const { ports, settings, disks } = this.context
    const format = await ports.records.get(FORMAT_PATH)
    if (format?.[0] !== undefined && format[0] !== FORMAT) {
      throw new StorageError(`The block store on disk has format ${format[0]}, and this release reads format ${FORMAT}`)
    }
    const hasCharter = await this.readCharter()
    for await (const path of ports.fragments.keys(FRAGMENTS)) this.unnamed.add(path)
    if (hasCharter) await this.readLanes()
    await this.readEntries()
    for (const path of this.unnamed) {
      const [index, key] = [indexIn(path), keyIn(path)]
      if (isKey(key) && index < MAX_LANES && path === fragmentPath(index, key)) this.strays.add(index, key)
    }
    for (const path of this.damaged) ports.warn(new StorageError(`The block store's record ${path} is damaged`))

    await this.noteLoss(!hasCharter || this.damaged.length > 0)
    if (settings.capacity > 0 || hasCharter) {
      await disks.probe()
      await disks.ifPossible(async () => await disks.writeRecords([...this.leftOver, ...this.damaged].map(key => ({ key }))))
      // Without a seal, which the first release would take for a format. If it fails, the next start tries again.
      if (format?.[0] === undefined) await ports.records.write([{ key: FORMAT_PATH, value: Uint8Array.of(FORMAT) }]).catch(() => {})
      await ports.records.sync([FORMAT_PATH]).catch(() => {})
    }
    return this.damaged
  }

  private async readCharter (): Promise<boolean> {
    const { ports, terms } = this.context
    const stored = await ports.records.get(CHARTER_PATH)
    if (stored === undefined) return false
    const charter = openRecord(CHARTER_PATH, stored, Charter.decode)
    if (charter === undefined) {
      const lanes: string[] = []
      for await (const path of ports.records.keys(LANES)) lanes.push(path)
      if (lanes.length > 0) throw new StorageError(`The block store's record ${CHARTER_PATH} is damaged. ${SET_ASIDE}`)
      this.damaged.push(CHARTER_PATH)
      return false
    }
    const mismatch = terms.accept(charter, 'on disk')
    if (mismatch !== undefined) throw new SettingsMismatchError(mismatch)
    return true
  }

  private async readLanes (): Promise<void> {
    const { context: { ports, terms }, table } = this
    const found: Array<Required<LaneRecord> & { path: string }> = []
    for await (const { key: path, value } of ports.records.scan(LANES)) {
      const record = openRecord(path, value, LaneRecord.decode)
      if (record?.zone === undefined || !isPrefix(record.prefix) || !isDescriptor(record.zone, terms.charter)) this.damaged.push(path)
      else found.push({ ...record, zone: record.zone, vote: record.vote ?? NO_VOTE, path })
    }
    // If a split was cut short, the parent is split again.
    for (const { prefix, index, zone, vote, lineage, agreedAt, path } of found.sort((a, b) => a.prefix.length - b.prefix.length)) {
      if (table.covering(prefix).some(lane => lane.index === index)) this.leftOver.push(path)
      else Object.assign(table.add(prefix, index, zone), { vote, lineage, agreedAt, confirmed: false, checkAt: 0 })
    }
    table.markSaved()
    for (const lane of table.live()) lane.enter()
  }

  private async readEntries (): Promise<void> {
    const { context: { ports }, table } = this
    for await (const { key: path, value } of ports.records.scan(ENTRIES)) {
      const index = indexIn(path)
      const entry = openRecord(path, value, Entry.decode)
      if (entry === undefined || !isKey(entry.key) || path !== entryPath(index, entry.key)) {
        this.damaged.push(path)
        continue
      }
      const lane = table.holding(entry.key, index)
      if (lane === undefined) {
        this.leftOver.push(path)
        continue
      }
      const isPresent = isClaimed(entry.claims) && this.unnamed.delete(fragmentPath(index, entry.key))
      table.setEntry(lane, entry.key, { ...entry, lacking: false, held: isPresent && !entry.lacking })
    }
    // Lanes are saved one by one, so one may have been left with an older descriptor than another.
    for (const { zone } of table.all()) table.follow(zone)
  }

  private async noteLoss (isIndexLost: boolean): Promise<void> {
    const { context: { ports, disks }, strays } = this
    if (strays.size === 0) return
    const stored = await ports.records.get(ADRIFT_PATH)
    const until = stored === undefined ? 0 : openRecord(ADRIFT_PATH, stored, record => Number(new TextDecoder().decode(record)))
    strays.adriftUntil = isIndexLost || until === undefined ? ports.clock.now() + TOMBSTONE_MS : until
    if (strays.adriftUntil === until) return
    await disks.ifPossible(async () => await disks.writeRecords([{ key: ADRIFT_PATH, value: new TextEncoder().encode(String(strays.adriftUntil)) }]))
  }
}
