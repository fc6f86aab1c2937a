import { MAX_REPORTED_LANES } from '../../settings.ts'
import type { Inventory } from '../../wire/messages.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Strays } from '../lanes/strays.ts'

type Extras = Pick<Inventory, 'owesAudit' | 'rebuilt'> & { isAway: boolean }

/** What this host holds, lane by lane, for the asker to compare with what the others hold. With its disk away it has nothing to show. */
export function inventory (table: LaneTable, strays: Strays, { isAway, owesAudit, rebuilt }: Extras, known: string): Inventory {
  const revision = `${table.epoch} ${table.revision} ${strays.counts.doubtful} ${isAway} ${owesAudit} ${rebuilt}`
  const nothing = { revision, hosts: [], lanes: [], cut: false, moving: 0, unsettled: 0, owesAudit, rebuilt }
  if (revision === known) return nothing
  const isShown = (lane: Lane): boolean => lane.isLive && !isAway && !table.uncounted.has(lane)
  const mayHaveNews = (lane: Lane): boolean => !lane.isLive && !lane.redundant && (lane.tally.report.blocks > 0 || table.uncounted.has(lane))
  const all = table.all()
  const shown = all.filter(isShown)
  const places = new Map<string, number>()
  const placeOf = (host: string): number => places.get(host) ?? places.set(host, places.size).size - 1
  const lanes = shown.slice(0, MAX_REPORTED_LANES).map(({ zone, tally }) => ({ ...zone, hosts: zone.hosts.map(placeOf), ...tally.report }))
  const unsettled = strays.counts.doubtful + all.filter(mayHaveNews).length
  return { ...nothing, hosts: [...places.keys()], lanes, cut: lanes.length < shown.length, moving: all.length - shown.length, unsettled }
}
