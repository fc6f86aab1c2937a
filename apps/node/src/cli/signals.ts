import { once } from 'node:events'
import { EXIT_FAILED } from './command.ts'
import { note } from './output.ts'

/** Under `npx` or `npm start`, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 1000

/** Aborts at the first request to stop. A later request ends the process at once. */
export function stopSignal (): AbortSignal {
  const controller = new AbortController()
  let firstAt: number | undefined
  const onSignal = (): void => {
    firstAt ??= performance.now()
    controller.abort()
    if (performance.now() - firstAt < ECHO_MS) return
    note('Stopped at once, with no hand-over.')
    process.exit(EXIT_FAILED)
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
  return controller.signal
}

export async function aborted (signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort')
}
