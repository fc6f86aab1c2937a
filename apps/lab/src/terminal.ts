import type { Progress, Report } from './scenarios/scenario.ts'

const BAR_WIDTH = 30

/** A bar on stderr, drawn only on a terminal. */
export function progressBar (): { update: Progress, clear(): void } {
  let shown = ''
  const show = (line: string): void => {
    if (!process.stderr.isTTY || line === shown) return
    shown = line
    process.stderr.write(`\r\x1b[K${line}`)
  }
  return {
    update (stage, fraction) {
      const percent = Math.round(100 * Math.min(1, Math.max(0, fraction)))
      const filled = Math.round(BAR_WIDTH * percent / 100)
      show(`${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ${String(percent).padStart(3)}% ${stage}`)
    },
    clear: () => show('')
  }
}

function rows (report: object, prefix: string): Array<[string, string]> {
  return Object.entries(report).flatMap(([name, value]: [string, unknown]): Array<[string, string]> => {
    if (Array.isArray(value) && value.every(item => typeof item !== 'object')) return [[prefix + name, value.join(', ') || 'none']]
    if (typeof value === 'object' && value !== null) return rows(value, `${prefix}${name}.`)
    return [[prefix + name, typeof value === 'number' && !Number.isInteger(value) ? String(Number(value.toPrecision(5))) : String(value)]]
  })
}

export function table (report: Report): string {
  const lines = rows(report, '')
  const width = Math.max(...lines.map(([name]) => name.length))
  return lines.map(([name, value]) => `${name.padEnd(width)}  ${value}`).join('\n')
}
