import type { ApiEvent, DemoNetwork, LinkedPeer, NodeStatus } from '../api-types.ts'

/** A node that is at work sends a line every ten seconds. */
const SILENCE_MS = 12_000

export interface Snapshot {
  status: NodeStatus
  peers: LinkedPeer[]
  demo?: DemoNetwork
}

/** The node was not heard, as opposed to its having said no. */
export class Unanswered extends Error {
  constructor () {
    super('The node does not answer.')
  }
}

export class BadToken extends Error {}

/** A link has the token as its fragment. */
export const hasToken = (): boolean => location.hash.length > 1

/** The text of an answer, as it comes. Paths are relative, so the page also works below a proxy's prefix. */
async function * call (path: string, { method = 'GET', withToken = false, signal }: { method?: string, withToken?: boolean, signal?: AbortSignal }): AsyncGenerator<string> {
  const ending = new AbortController()
  const heard = async <T>(next: Promise<T>): Promise<T> => {
    const timer = setTimeout(() => ending.abort(), SILENCE_MS)
    return await next.catch(() => { throw new Unanswered() }).finally(() => clearTimeout(timer))
  }
  const headers: Record<string, string> = withToken ? { authorization: `Bearer ${location.hash.slice(1).replace(/[^\w-]/g, '')}` } : {}
  try {
    const response = await heard(fetch(`api/v1/${path}`, { method, headers, signal: AbortSignal.any([ending.signal, signal ?? ending.signal]) }))
    if (response.status === 401) throw new BadToken()
    if (!response.ok) {
      const { error } = await heard(response.json())
      throw Object.assign(new Error(error.message), { name: error.name })
    }
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader()
    for (let chunk = reader && await heard(reader.read()); chunk?.done === false; chunk = reader && await heard(reader.read())) yield chunk.value
  } finally {
    ending.abort()
  }
}

export async function read<T> (path: string, init: Parameters<typeof call>[1] = {}): Promise<T> {
  let text = ''
  for await (const chunk of call(path, init)) text += chunk
  return JSON.parse(text)
}

export async function * readEvents (path: string, init: Parameters<typeof call>[1]): AsyncGenerator<ApiEvent> {
  let rest = ''
  for await (const chunk of call(path, init)) {
    const lines = (rest + chunk).split('\n')
    rest = lines.pop() ?? ''
    for (const line of lines) {
      const event = JSON.parse(line) as ApiEvent
      if (event.type === 'error') throw Object.assign(new Error(event.error.message), { name: event.error.name })
      yield event
    }
  }
}

export async function readSnapshot (): Promise<Snapshot> {
  const [status, { peers }] = await Promise.all([read<NodeStatus>('status'), read<{ peers: LinkedPeer[] }>('peers')])
  return { status, peers, demo: status.demo ? await read<DemoNetwork>('demo') : undefined }
}

/** Whether these are of one run of one node. */
export const isSameRun = (before: NodeStatus, now: NodeStatus): boolean => before.peerId === now.peerId && before.uptimeMs <= now.uptimeMs
