import { SettingsMismatchError, StorageError } from '@shingle/overlay'
import { TOMBSTONE_MS } from '../../claims/claims.ts'
import { stretchOf } from '../../claims/position.ts'
import { laneCount } from '../../settings.ts'
import { PAST_ALL, pagesOf } from '../../util/pages.ts'
import { Charter, LaneRecord } from '../../wire/messages.ts'
import { NO_VOTE } from '../../network/agreement.ts'
import { firstPoint, isDescriptor, isPrefix, pointAfter } from '../../zones/descriptor.ts'
import { KEEP_STRAYS_PATH, CHARTER_PATH, FORMAT, FORMAT_PATH, LANES, openRecord } from '../../disk/layout.ts'
import { migrateEntries, writeFormat } from './migrate.ts'
import { takeStock } from './stocktake.ts'
import type { Context } from '../../context.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Strays } from '../lanes/strays.ts'

const SET_ASIDE = 'Keep the fragments and a copy of the datastore. Then restore it from a backup, or start with an empty one, which is filled in from them'

/** Reads a host's lanes back from disk. It deletes no fragment, and unless the format is old it needs no disk that takes writes. */
export class Restore {
  /** Records that are damaged, or that belong to no lane, as a crash in a split leaves them. */
  private readonly unwanted: string[] = []

  constructor (
    private readonly context: Context<'disks' | 'ports' | 'settings' | 'terms'>,
    private readonly table: LaneTable,
    private readonly index: LaneIndex,
    private readonly strays: Strays
  ) {}

  async run (): Promise<void> {
    const { context, index, strays } = this
    const { ports, settings, disks } = context
    const format = (await ports.records.get(FORMAT_PATH))?.[0]
    if (format !== undefined && format > FORMAT) throw new StorageError(`The block store on disk has format ${format}, and this release reads up to format ${FORMAT}`)
    const hasCharter = await this.readCharter()
    for (const path of await migrateEntries(context, format)) index.noteDamage(path)
    if (hasCharter) await this.readLanes()
    const isHost = settings.capacity > 0 || hasCharter
    const count = async (): Promise<void> => await takeStock(ports.fragments, index, strays)
    await (isHost ? disks.mount(count) : count())
    for (const path of index.damaged) ports.warn(new StorageError(`The block store's record ${path} is damaged`))

    await this.noteLoss(!hasCharter || index.damaged.length > 0)
    if (!isHost) return
    await disks.probe()
    await disks.ifPossible(async () => await disks.writeRecords(this.unwanted.map(key => ({ key }))))
    if (hasCharter) await this.clearBetweenLanes()
    // If it fails, the next start tries again.
    if (format !== FORMAT) await writeFormat(context).catch(() => {})
  }

  private damaged (path: string): void {
    this.index.noteDamage(path)
    this.unwanted.push(path)
  }

  private async readCharter (): Promise<boolean> {
    const { ports, terms } = this.context
    const stored = await ports.records.get(CHARTER_PATH)
    if (stored === undefined) return false
    const charter = openRecord(CHARTER_PATH, stored, Charter.decode)
    if (charter === undefined) {
      if ((await ports.records.range(LANES, LANES + PAST_ALL, 1)).length > 0) throw new StorageError(`The block store's record ${CHARTER_PATH} is damaged. ${SET_ASIDE}`)
      this.damaged(CHARTER_PATH)
      return false
    }
    const mismatch = terms.accept(charter, 'on disk')
    if (mismatch !== undefined) throw new SettingsMismatchError(mismatch)
    return true
  }

  private async readLanes (): Promise<void> {
    const { context: { ports, terms }, table } = this
    const found: Array<Required<LaneRecord> & { path: string }> = []
    for await (const page of pagesOf(ports.records, LANES)) {
      for (const { key: path, value } of page) {
        const record = openRecord(path, value, LaneRecord.decode)
        if (record?.zone === undefined || !isPrefix(record.prefix) || !isDescriptor(record.zone, terms.charter)) this.damaged(path)
        else found.push({ ...record, zone: record.zone, vote: record.vote?.promised === undefined ? NO_VOTE : record.vote, path })
      }
    }
    // If a split was cut short, the parent is split again.
    for (const { prefix, index, zone, vote, lineage, agreedAt, path } of found.sort((a, b) => a.prefix.length - b.prefix.length)) {
      if (table.covering(prefix).some(lane => lane.index === index)) this.unwanted.push(path)
      else Object.assign(table.add(prefix, index, zone, 'stored'), { vote, lineage, agreedAt, confirmed: false, checkAt: 0 })
    }
    table.markSaved()
    for (const lane of table.live()) lane.enter()
    // Lanes are saved one by one, so one may have been left with an older descriptor than another.
    for (const { zone } of table.all()) table.follow(zone)
  }

  /** A crash while a lane is dropped leaves some of its rows. Their fragments are strays by now. */
  private async clearBetweenLanes (): Promise<void> {
    const lanes = this.table.all().sort((a, b) => a.prefix < b.prefix ? -1 : 1)
    const clear = async (index: number, point: string, to: string): Promise<void> => await this.index.clear(index, { from: stretchOf(point).from, to }, async () => {})
    for (let index = 0; index < laneCount(this.context.terms.charter); index++) {
      let point: string | undefined = firstPoint('')
      for (const { prefix } of lanes.filter(lane => lane.index === index)) {
        if (point !== undefined && point !== firstPoint(prefix)) await clear(index, point, stretchOf(prefix).from)
        point = pointAfter(prefix)
      }
      if (point !== undefined) await clear(index, point, PAST_ALL)
    }
  }

  private async noteLoss (isIndexLost: boolean): Promise<void> {
    const { context: { ports, disks }, strays } = this
    const stored = await ports.records.get(KEEP_STRAYS_PATH)
    const until = stored === undefined ? 0 : openRecord(KEEP_STRAYS_PATH, stored, record => Number(new TextDecoder().decode(record)))
    strays.adriftUntil = (isIndexLost && strays.size > 0) || until === undefined ? ports.clock.now() + TOMBSTONE_MS : until
    if (strays.adriftUntil === until) return
    await disks.ifPossible(async () => await disks.writeRecords([{ key: KEEP_STRAYS_PATH, value: new TextEncoder().encode(String(strays.adriftUntil)) }]))
  }
}
