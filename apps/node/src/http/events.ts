import { stream } from 'hono/streaming'
import type { ApiEvent } from '../api-types.ts'
import { reportOf } from '../errors.ts'
import type { RequestContext } from './context.ts'

export const NDJSON = 'application/x-ndjson'

const ALIVE_MS = 10_000
const MAX_WAITING_LINES = 1024

export interface EventSink {
  /** Resolves when the caller has room for more. */
  send(event: ApiEvent): Promise<void>
  /** For callbacks that cannot wait. The event is dropped if the caller is far behind. */
  offer(event: ApiEvent): void
}

export const roundMs = (ms: number): number => Math.round(ms * 100) / 100

/** Answers with lines of JSON. A write waits for a slow caller, but not for one who has left or only sent HEAD. */
export function streamJson (c: RequestContext, work: (write: (value: unknown) => Promise<unknown>) => Promise<void>): Response {
  const signal = c.get('signal')
  c.header('Content-Type', NDJSON)
  return stream(c, async output => {
    if (signal.aborted) output.abort()
    signal.addEventListener('abort', () => output.abort())
    await work(async value => output.writeln(JSON.stringify(value)))
  })
}

/** Answers with a line for each event. The last is `done` or `error`, so a cut stream can be told from a whole one. */
export function streamEvents (c: RequestContext, work: (sink: EventSink) => Promise<void>): Response {
  return streamJson(c, async write => {
    let waiting = 0
    const send = async (event: ApiEvent): Promise<void> => {
      waiting++
      await write(event)
      waiting--
    }
    const offer = (event: ApiEvent): void => {
      if (waiting < MAX_WAITING_LINES) void send(event)
    }

    const startedAt = performance.now()
    const alive = setInterval(() => offer({ type: 'alive' }), ALIVE_MS)
    try {
      await work({ send, offer })
      await send({ type: 'done', durationMs: roundMs(performance.now() - startedAt) })
    } catch (error) {
      await send({ type: 'error', error: reportOf(error) })
    } finally {
      clearInterval(alive)
    }
  })
}
