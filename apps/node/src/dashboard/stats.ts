import type { NodeStatus } from '../api-types.ts'
import { formatBytes, formatCount, formatDuration, plural } from '../format.ts'
import type { Snapshot } from './api.ts'
import { isSameRun } from './api.ts'
import { byId, html, set, setText, svg } from './dom.ts'

const HISTORY = 90
const CHART = { width: 100, height: 30 }

interface Tile {
  id: string
  title: string
  read(status: NodeStatus): number
  format(value: number): string
  detail(status: NodeStatus): string
  /** Whether the figure means anything for this node now. */
  applies(status: NodeStatus): boolean
}

const isServer = ({ mode }: NodeStatus): boolean => mode === 'server'

const TILES: Tile[] = [
  {
    id: 'size',
    title: 'Estimated size',
    read: status => status.networkSize,
    format: formatCount,
    detail: status => `servers, ${plural(status.digits, 'hop')} across`,
    applies: status => status.cutOff === undefined
  },
  {
    id: 'records',
    title: 'Records held',
    read: status => status.records.held,
    format: formatCount,
    detail: ({ records, renewalBehindMs }) => {
      if (records.unannounced > 0) return `${plural(records.unannounced, 'own key')} not announced`
      return renewalBehindMs > 60_000 ? `renewal ${formatDuration(renewalBehindMs)} behind` : `${formatBytes(records.bytes)}, ${plural(records.own, 'own key')}`
    },
    applies: isServer
  },
  {
    id: 'cover-size',
    title: 'Cover here',
    read: status => status.coverSize,
    format: formatCount,
    detail: status => status.coverSize >= status.networkSize ? 'holders: every server' : `holders, of ${status.replication} wanted`,
    applies: isServer
  },
  {
    id: 'linked',
    title: 'Links',
    read: status => status.links,
    format: formatCount,
    detail: status => isServer(status) ? `to servers, and ${plural(status.clients, 'client')}` : `to servers; ${plural(status.records.own, 'own key')}`,
    applies: () => true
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
  const card = html('div', { id: tile.id, class: 'card tile', hidden: '' }, html('h2', {}, tile.title), value, detail, chart)
  let last: NodeStatus | undefined
  byId('stats').append(card)

  return status => {
    if (last !== undefined && !isSameRun(last, status)) history.length = 0
    last = status
    card.hidden = !tile.applies(status)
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
