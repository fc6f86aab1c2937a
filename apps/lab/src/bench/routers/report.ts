import { ROUTERS, ROUTER_LABELS, ROWS } from './plan.ts'
import type { Comparison } from './compare.ts'
import type { Row, RowName } from './plan.ts'

export const ROW_LABELS: Record<RowName, string> = {
  join: 'join',
  idle: 'idle',
  provide: 'provide',
  firstProvider: 'first provider',
  absentKey: 'absent key',
  findPeer: 'findPeer',
  put: 'put',
  get: 'get',
  watch: 'watched change',
  bulk: 'bulk provide',
  provideAfterSilence: 'provide, half silent',
  firstProviderAfterSilence: 'first provider, half silent'
}

export const rounded = (value: number): string => Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 4 })
export const duration = (ms: number): string => ms >= 1000 ? `${rounded(ms / 1000)} s` : `${rounded(ms)} ms`
const size = (bytes: number): string => bytes >= 1000 ? `${rounded(bytes / 1000)} kB` : `${rounded(bytes)} B`

const FIGURES: Array<[keyof Row, string, (value: number) => string]> = [
  ['success', 'success', share => `${rounded(100 * share)}%`],
  ['medianMs', 'median', duration],
  ['p95Ms', 'p95', duration],
  ['keysPerSecond', 'keys a second', rounded],
  ['cpuMs', 'CPU', duration],
  ['bytes', 'bytes', size],
  ['dials', 'dials', rounded],
  ['meanHops', 'mean hops', rounded],
  ['bytesPerNodeSecond', 'bytes a node a second', size],
  ['cpuMsPerNodeSecond', 'CPU a node a second', duration]
]

export function comparisonTable (comparison: Comparison): string {
  const { mode, nodes, seed, floors } = comparison
  const routers = ROUTERS.filter(router => comparison[router] !== undefined)
  const rivals = ([['kad-dht', comparison.ratios], ['hyperdht', comparison.ratiosToHyperdht]] as const).filter(([, ratios]) => Object.keys(ratios).length > 0)
  const lines = [['', '', ...routers.map(router => ROUTER_LABELS[router]), ...rivals.map(([label]) => `times better than ${label}`)]]
  for (const row of ROWS) {
    const figures = FIGURES.filter(([name]) => routers.some(router => comparison[router]?.[row]?.[name] !== undefined))
    for (const [i, [name, label, format]] of figures.entries()) {
      const cells = routers.map(router => comparison[router]?.[row]?.[name]).map(value => value === undefined ? '' : format(value))
      const ratios = rivals.map(([, ratios]) => ratios[row]?.[name]).map(ratio => ratio === undefined ? '' : rounded(ratio))
      lines.push([i === 0 ? ROW_LABELS[row] : '', label, ...cells, ...ratios])
    }
  }
  const widths = lines[0].map((_, column) => Math.max(...lines.map(line => line[column].length)))
  return [
    `${nodes} nodes ${mode === 'relay' ? 'behind delaying relays' : 'on loopback'}, seed ${seed}`,
    '',
    ...lines.map(line => line.map((cell, column) => column < 2 ? cell.padEnd(widths[column]) : cell.padStart(widths[column])).join('  ').trimEnd()),
    '',
    'The floors, the same requests and signature checks on loopback with no router:',
    ...ROWS.flatMap(row => floors[row] === undefined ? [] : `${ROW_LABELS[row]}: ${duration(floors[row].medianMs)}`)
  ].join('\n')
}
