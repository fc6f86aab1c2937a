import { once } from 'node:events'

/** Characters that move a terminal's cursor, start its escape sequences, or reorder what it shows. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu

const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`

/** Text from a user or a peer, as one line that is safe to show. */
export function plain (text: string): string {
  return text.replace(UNSAFE, escape)
}

/** The same, but lines and tabs are kept. */
export function plainLines (text: string): string {
  return text.replace(UNSAFE, char => char === '\n' || char === '\t' ? char : escape(char))
}

export function print (...lines: string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map(plain).join('\n')}\n`)
}

/** The escapes of `plain` are JSON's own, so the value reads back unchanged. */
export function printJson (value: unknown): void {
  print(JSON.stringify(value))
}

/** For what is not the result: traces, notes and errors. */
export function note (...lines: string[]): void {
  if (lines.length > 0) process.stderr.write(`${lines.map(plain).join('\n')}\n`)
}

/** Waits for a slow reader of our output. */
export async function drained (): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
}

/** Lines up rows in columns. */
export function columns (rows: string[][]): string[] {
  const cells = rows.map(row => row.map(plain))
  const width = (index: number): number => Math.max(...cells.map(row => row[index]?.length ?? 0))
  const widths = cells[0]?.map((_, index) => width(index)) ?? []
  return cells.map(row => row.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join('  ').trimEnd())
}
