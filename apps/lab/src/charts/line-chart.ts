export interface Series {
  name: string
  points: Array<[x: number, y: number]>
  /** For figures taken from a paper. */
  dashed?: boolean
}

export interface LineChart {
  title: string
  xLabel: string
  yLabel: string
  logX?: boolean
  series: Series[]
}

const [WIDTH, HEIGHT] = [680, 360]
const [LEFT, RIGHT, TOP, BOTTOM] = [56, 470, 48, 304]
const COLOURS = ['#0b6fb8', '#c2571a', '#2a8a4a', '#7a4fb5', '#666666']

const escaped = (text: string): string => text.replace(/[<>&"]/g, character => `&#${character.charCodeAt(0)};`)

function label (x: number, y: number, text: string, attributes: string = 'text-anchor="middle"'): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escaped(text)}</text>`
}

/** An SVG with a white ground, so that it reads on a dark page too. */
export function lineChart ({ title, xLabel, yLabel, logX = false, series }: LineChart): string {
  const points = series.flatMap(line => line.points)
  const along = logX ? Math.log : (x: number): number => x
  const xs = [...new Set(points.map(([x]) => x))].sort((a, b) => a - b)
  const step = Math.ceil(Math.max(...points.map(([, y]) => y)) / 6)
  const yTicks = Array.from({ length: Math.floor(Math.max(...points.map(([, y]) => y)) / step) + 2 }, (_, i) => i * step)
  const toX = (x: number): number => LEFT + 12 + (RIGHT - LEFT - 24) * (along(x) - along(xs[0])) / (along(xs[xs.length - 1]) - along(xs[0]) || 1)
  const toY = (y: number): number => BOTTOM - (BOTTOM - TOP) * y / yTicks[yTicks.length - 1]

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="#222" role="img">`,
    `<title>${escaped(title)}</title><rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    label(LEFT, 26, title, 'font-size="15" font-weight="bold"'),
    ...yTicks.map(y => `<path d="M${LEFT} ${toY(y).toFixed(1)}H${RIGHT}" stroke="#ddd"/>${label(LEFT - 8, toY(y) + 4, String(y), 'text-anchor="end"')}`),
    ...xs.map(x => label(toX(x), BOTTOM + 18, x.toLocaleString('en'))),
    label((LEFT + RIGHT) / 2, BOTTOM + 42, xLabel),
    label(-(TOP + BOTTOM) / 2, 18, yLabel, 'text-anchor="middle" transform="rotate(-90)"'),
    ...series.map(({ name, points, dashed }, i) => {
      const colour = COLOURS[i % COLOURS.length]
      const stroke = `fill="none" stroke="${colour}" stroke-width="2"${dashed === true ? ' stroke-dasharray="5 4"' : ''}`
      const placed = points.map(([x, y]) => [toX(x).toFixed(1), toY(y).toFixed(1)])
      return `<polyline points="${placed.join(' ')}" ${stroke}/>` +
        placed.map(([x, y]) => `<circle cx="${x}" cy="${y}" r="3" fill="${colour}"/>`).join('') +
        `<path d="M${RIGHT + 14} ${TOP + 8 + 22 * i}h24" ${stroke}/>${label(RIGHT + 44, TOP + 12 + 22 * i, name, 'text-anchor="start"')}`
    }),
    '</svg>\n'
  ].join('\n')
}
