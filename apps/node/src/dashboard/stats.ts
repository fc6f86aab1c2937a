import type { NodeStatus } from '../api-types.ts'
import { formatBytes, formatCount, formatDuration, formatPercent, plural } from '../format.ts'
import type { Snapshot } from './api.ts'
import { byId, html, set, setText, svg } from './dom.ts'

const HISTORY = 90
const CHART = { width: 100, height: 30 }

interface Tile {
  id: string
  title: string
  read(status: NodeStatus): number
  format(value: number): string
  detail(status: NodeStatus): string
}

const TILES: Tile[] = [
  {
    id: 'size',
    title: 'Estimated size',
    read: status => status.networkSize,
    format: formatCount,
    detail: status => `servers, ${plural(status.digits, 'hop')} across`
  },
  {
    id: 'records',
    title: 'Records held',
    read: status => status.records.held,
    format: formatCount,
    detail: ({ records, renewalBehindMs }) => {
      if (records.unannounced > 0) return `${plural(records.unannounced, 'own key')} not announced`
      return renewalBehindMs > 60_000 ? `renewal ${formatDuration(renewalBehindMs)} behind` : `${formatBytes(records.bytes)}, ${plural(records.own, 'own key')}`
    }
  },
  {
    id: 'cover-size',
    title: 'Cover here',
    read: status => status.coverSize,
    format: formatCount,
    detail: status => status.mode === 'client' ? 'a client is in no cover' : `holders, of ${status.replication} wanted`
  },
  {
    id: 'failures',
    title: 'Failure rate',
    read: status => status.failuresPerHour,
    format: formatPercent,
    detail: () => 'of peers an hour, estimated'
  }
]

function chartOf (values: number[]): string {
  const top = Math.max(...values) || 1
  const step = CHART.width / Math.max(1, values.length - 1)
  const heights = (values.length > 1 ? values : [values[0], values[0]]).map(value => CHART.height * (1 - 0.85 * value / top))
  return `M${heights.map((height, index) => `${(index * step).toFixed(1)},${height.toFixed(1)}`).join('L')}`
}

function createTile (tile: Tile): (status: NodeStatus) => void {
  const history: number[] = []
  const value = html('strong')
  const detail = html('span')
  const area = svg('path', { class: 'area' })
  const line = svg('path', { class: 'line' })
  const chart = svg('svg', { viewBox: `0 0 ${CHART.width} ${CHART.height}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' }, area, line)
  byId('stats').append(html('div', { id: tile.id, class: 'card tile' }, html('h2', {}, tile.title), value, detail, chart))

  return status => {
    if (history.push(tile.read(status)) > HISTORY) history.shift()
    setText(value, tile.format(tile.read(status)))
    setText(detail, tile.detail(status))
    set(line, { d: chartOf(history) })
    set(area, { d: `${chartOf(history)}V${CHART.height}H0Z` })
  }
}

export function statsPanel (): (snapshot: Snapshot) => void {
  const tiles = TILES.map(createTile)
  return ({ status }) => tiles.forEach(update => update(status))
}
