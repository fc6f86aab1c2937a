import { ROUTERS, ROUTER_LABELS, ROWS } from './plan.ts'
import { ROW_LABELS, duration } from './report.ts'
import type { Comparison } from './compare.ts'

const WIDTH = 820
const [LEFT, RIGHT, TOP] = [200, 740, 70]
const BAR_HEIGHT = 14
const COLOURS = { kad: '#9aa4b2', hyperdht: '#d4a72c', shingle: '#1f6feb' }

const text = (x: number, y: number, content: string, attributes: string = ''): string => `<text x="${x.toFixed(1)}" y="${y}" ${attributes}>${content}</text>`

/** The median time of each operation as bars, on a logarithmic scale. */
export function comparisonChart (comparison: Comparison): string {
  const series = ROUTERS.filter(router => comparison[router] !== undefined).map(router => ({ router, label: ROUTER_LABELS[router], colour: COLOURS[router] }))
  const rowHeight = 12 + series.length * (BAR_HEIGHT + 1)
  const rows = ROWS.map(name => ({ name, medians: series.map(({ router }) => comparison[router]?.[name]?.medianMs) })).filter(({ medians }) => medians.some(ms => ms !== undefined))
  const powers = rows.flatMap(({ medians }) => medians).filter(ms => ms !== undefined).map(Math.log10)
  const [least, most] = powers.length === 0 ? [0, 1] : [Math.floor(Math.min(...powers) - 0.1), Math.ceil(Math.max(...powers))]
  const xOf = (ms: number): number => LEFT + (RIGHT - LEFT) * (Math.log10(ms) - least) / (most - least)
  const bottom = TOP + rowHeight * rows.length
  const title = `Median time, ${comparison.nodes} nodes ${comparison.mode === 'relay' ? 'with wide-area round trips' : 'on loopback'} (logarithmic scale)`

  const grid = Array.from({ length: most - least + 1 }, (_, i) => 10 ** (least + i)).flatMap(ms => [
    `<path d="M${xOf(ms).toFixed(1)} ${TOP - 6}V${bottom}" stroke="#e1e4e8"/>`,
    text(xOf(ms), bottom + 16, duration(ms), 'text-anchor="middle" fill="#57606a"')
  ])
  const legend = series.flatMap(({ label, colour }, i) => [
    `<rect x="${LEFT + 90 * i}" y="40" width="12" height="12" fill="${colour}"/>`,
    text(LEFT + 90 * i + 17, 51, label)
  ])
  const bars = rows.flatMap(({ name, medians }, row) => {
    const y = TOP + rowHeight * row
    return [
      text(LEFT - 10, y + rowHeight / 2 - 2, ROW_LABELS[name], 'text-anchor="end"'),
      ...medians.flatMap((ms, i) => ms === undefined
        ? []
        : [
            `<rect x="${LEFT}" y="${y + i * (BAR_HEIGHT + 1)}" width="${(xOf(ms) - LEFT).toFixed(1)}" height="${BAR_HEIGHT}" fill="${series[i].colour}"/>`,
            text(xOf(ms) + 5, y + i * (BAR_HEIGHT + 1) + 11, duration(ms), 'font-size="11"')
          ])
    ]
  })
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(16, 24, title, 'font-size="15" font-weight="600"'),
    ...grid, ...legend, ...bars,
    '</svg>\n'
  ].join('\n')
}
