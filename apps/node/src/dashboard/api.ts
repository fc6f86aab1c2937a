import type { ApiEvent, DemoNetwork, LinkedPeer, NodeStatus } from '../api-types.ts'

const READ_MS = 10_000

export interface Snapshot {
  status: NodeStatus
  peers: LinkedPeer[]
  demo?: DemoNetwork
}

/** Paths are relative, so the page also works below a proxy's prefix. */
async function call (path: string, init: RequestInit): Promise<Response> {
  const response = await fetch(`api/v1/${path}`, init)
  if (response.ok) return response
  const body = await response.json().catch(() => undefined)
  throw new Error(body?.error?.message ?? `The node answered with status ${response.status}.`)
}

async function read<T> (path: string): Promise<T> {
  return (await call(path, { signal: AbortSignal.timeout(READ_MS) })).json()
}

export async function readSnapshot (): Promise<Snapshot> {
  const [status, { peers }] = await Promise.all([read<NodeStatus>('status'), read<{ peers: LinkedPeer[] }>('peers')])
  return { status, peers, demo: status.demo ? await read<DemoNetwork>('demo') : undefined }
}

/** The demo prints its token as the URL's fragment, which browsers never send anywhere. */
export async function control (method: string, path: string): Promise<void> {
  if (location.hash.length < 2) throw new Error('To change the network, open the full link that the demo printed.')
  await call(path, { method, headers: { authorization: `Bearer ${location.hash.slice(1)}` } })
}

export async function * readEvents (path: string, signal: AbortSignal): AsyncGenerator<ApiEvent> {
  const reader = (await call(path, { signal })).body?.pipeThrough(new TextDecoderStream()).getReader()
  let rest = ''
  for (let chunk = await reader?.read(); chunk?.done === false; chunk = await reader?.read()) {
    const lines = (rest + chunk.value).split('\n')
    rest = lines.pop() ?? ''
    for (const line of lines) {
      const event = JSON.parse(line) as ApiEvent
      if (event.type === 'error') throw new Error(event.error.message)
      yield event
    }
  }
}
