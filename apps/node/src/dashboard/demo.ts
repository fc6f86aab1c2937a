import { shortId } from '../format.ts'
import { BadToken, read } from './api.ts'
import { byId, set, setText } from './dom.ts'
import type { Snapshot } from './api.ts'

function act (method: string, path: string, done: string, onDone: () => void): void {
  const say = (text: string, className: string): void => setText(set(byId('demo-news'), { class: className }), text)
  read<{ id: string }>(path, { method, withToken: true }).then(({ id }) => {
    say(`${done} ${shortId(id)}.`, '')
    onDone()
  }, (error: Error) => say(error instanceof BadToken ? 'To change the network, open the full link that the demo printed.' : error.message, 'error'))
}

export function crashNode (id: string, onDone: () => void): void {
  act('DELETE', `demo/nodes/${id}`, 'Crashed', onDone)
}

/** The controls that only `shingle demo` has. */
export function demoPanel (onChange: () => void): (snapshot: Snapshot) => void {
  let samples: string[] = []
  let next = 0
  byId('add-node').addEventListener('click', () => act('POST', 'demo/nodes', 'Added', onChange))
  byId('sample').addEventListener('click', () => {
    byId<HTMLInputElement>('query').value = samples[next++ % samples.length] ?? ''
    byId<HTMLFormElement>('lookup').requestSubmit()
  })
  return ({ demo }) => {
    document.body.classList.toggle('demo', demo !== undefined)
    samples = demo?.samples ?? []
  }
}
