import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import type { ApiEvent } from '../api-types.ts'
import { codeOf, errorFrom, reasonOf } from '../errors.ts'
import { readLines } from '../input/text.ts'
import { dashboardLink, readEndpoint } from '../repo/endpoint.ts'
import type { Endpoint } from '../repo/endpoint.ts'
import { howToStart } from '../repo/last-start.ts'
import { repoPaths } from '../repo/paths.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { onSilence } from './silence.ts'

// An `import` of this module would load `fetch` and WebSocket with it, which is a third of a command's time.
const { request } = process.getBuiltinModule('node:http')

class DaemonError extends Error {
  override name = 'DaemonError'
}

export class NotRunningError extends DaemonError {}

export interface Call {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE'
  /** Below `/api/v1/`. */
  path: string
  query?: Record<string, string | number | undefined>
  /** An iterable is sent as the daemon takes it, while the answer is being read. */
  body?: Uint8Array | AsyncIterable<Uint8Array | string>
  /** Its reason is thrown. */
  signal?: AbortSignal
}

/** The advice is the whole command of the last start, so that following it drops no setting. */
function notRunning (paths: RepoPaths): Error {
  return new NotRunningError(`No daemon is running on the repo ${paths.root}. Name another repo with --repo, or ${howToStart(paths)}`)
}

/** Talks to the daemon of a repo. */
export class DaemonClient {
  readonly #paths: RepoPaths
  readonly #endpoint: Endpoint

  private constructor (paths: RepoPaths, endpoint: Endpoint) {
    this.#paths = paths
    this.#endpoint = endpoint
  }

  static async of (repo?: string): Promise<DaemonClient> {
    const paths = repoPaths(repo)
    const endpoint = await readEndpoint(paths)
    if (endpoint === undefined) throw notRunning(paths)
    return new DaemonClient(paths, endpoint)
  }

  get dashboardLink (): string {
    return dashboardLink(this.#endpoint)
  }

  async json<T> (call: Call): Promise<T> {
    return JSON.parse(await text(this.bytes(call))) as T
  }

  /** The events of a streamed answer, up to and including `done`. An `error` event is thrown. */
  async * events (call: Call): AsyncGenerator<ApiEvent> {
    for await (const lines of readLines(this.bytes(call))) {
      for (const line of lines) {
        const event = JSON.parse(line) as ApiEvent
        if (event.type === 'error') throw errorFrom(event.error)
        yield event
        if (event.type === 'done') return
      }
    }
    throw this.#interrupted()
  }

  async * bytes ({ method = 'GET', path, query = {}, body, signal }: Call): AsyncGenerator<Uint8Array> {
    const url = new URL(`/api/v1/${path}`, this.#endpoint.url)
    for (const [name, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(name, String(value))

    // Without keep-alive, a server that refuses an upload closes the socket, and its answer is lost.
    const headers = { authorization: `Bearer ${this.#endpoint.token}`, connection: 'keep-alive' }
    const outgoing = request(url, { method, headers, agent: false })
    // Our own reason for ending a request says more than the socket's error that follows it.
    let reason: Error | undefined
    const end = (error: Error): void => {
      reason ??= error
      outgoing.destroy(error)
    }
    signal?.addEventListener('abort', () => end(signal.reason))
    const giveUp = (): void => end(new DaemonError(`The daemon at ${url.origin} does not answer. Look at its log, and restart it if it hangs.`))
    outgoing.on('socket', socket => onSilence(socket, giveUp))
    const source = body === undefined || body instanceof Uint8Array ? undefined : Readable.from(body, { objectMode: false })
    if (source === undefined) outgoing.end(body)
    else source.on('error', end).pipe(outgoing).flushHeaders()

    let response: IncomingMessage | undefined
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => outgoing.on('response', resolve).on('error', reject))
      if (response.statusCode !== 200) end(this.#refusal(response, await text(response)))
      else yield * response
    } catch (error) {
      reason ??= response === undefined ? this.#unreachable(error) : this.#interrupted()
    } finally {
      source?.destroy()
      outgoing.destroy()
    }
    if (reason !== undefined) throw reason
  }

  /** After a crash, some other program or another repo's daemon may have taken the port. */
  #refusal (response: IncomingMessage, body: string): Error {
    try {
      return response.statusCode === 401 ? notRunning(this.#paths) : errorFrom(JSON.parse(body).error)
    } catch {
      return notRunning(this.#paths)
    }
  }

  #unreachable (error: unknown): Error {
    if (codeOf(error) === 'ECONNREFUSED') return notRunning(this.#paths)
    return new DaemonError(`Cannot reach the daemon at ${this.#endpoint.url}: ${reasonOf(error)}. Check that it is running.`)
  }

  #interrupted (): Error {
    return new DaemonError('The daemon stopped before it had finished. Start it again, and repeat the command.')
  }
}
