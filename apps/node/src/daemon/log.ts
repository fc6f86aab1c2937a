import { note } from '../cli/output.ts'

export interface Log {
  info(message: string): void
  warn(message: string): void
}

/** Writes to stderr, so that stdout holds only what a script waits for. */
export function createLog (json: boolean): Log {
  const at = (level: string) => (message: string): void => {
    const time = new Date().toISOString()
    note(json ? JSON.stringify({ time, level, message }) : `${time} ${level} ${message}`)
  }
  return { info: at('info'), warn: at('warn') }
}
