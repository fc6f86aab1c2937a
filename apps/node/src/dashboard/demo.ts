import { control } from './api.ts'
import type { Snapshot } from './api.ts'
import { byId, setText } from './dom.ts'

function act (method: string, path: string, onDone: () => void): void {
  setText(byId('demo-error'), '')
  control(method, path).then(onDone, (error: Error) => setText(byId('demo-error'), error.message))
}

export function crashNode (id: string, onDone: () => void): void {
  act('DELETE', `demo/nodes/${id}`, onDone)
}

/** The controls that only `shingle demo` has. */
export function demoPanel (onChange: () => void): (snapshot: Snapshot) => void {
  let samples: string[] = []
  let next = 0
  byId('add-node').addEventListener('click', () => act('POST', 'demo/nodes', onChange))
  byId('sample').addEventListener('click', () => {
    byId<HTMLInputElement>('cid').value = samples[next++ % samples.length] ?? ''
    byId<HTMLFormElement>('lookup').requestSubmit()
  })
  return ({ demo }) => {
    document.body.classList.toggle('demo', demo !== undefined)
    samples = demo?.samples ?? []
  }
}
