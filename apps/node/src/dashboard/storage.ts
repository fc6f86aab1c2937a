import type { BlockstoreStatus } from '@shingle/blockstore'
import { formatBytes, formatCount, formatPercent } from '../format.ts'
import { describeAge, describeConcerns, describeHost, describeSafety, describeStore } from './storage-text.ts'
import type { Snapshot } from './api.ts'
import { byId, html, set, setText } from './dom.ts'

const FIGURES: Array<[id: string, title: string, text: (status: BlockstoreStatus) => string]> = [
  ['zones', 'Zones', status => formatCount(status.zones)],
  ['utilization', 'Utilization', status => formatPercent(status.utilization)],
  ['lanes-at-risk', 'Lanes at risk', status => formatCount(status.lanesAtRisk)],
  ['guaranteed', 'Guaranteed to fit', status => formatBytes(status.guaranteedFree)]
]

export function storagePanel (): (snapshot: Snapshot) => void {
  const safety = html('p', { id: 'safety' })
  const concerns = html('p', { id: 'concerns', class: 'error' })
  const summary = html('p', { class: 'quiet' })
  const values = FIGURES.map(([id]) => html('dd', { id }))
  const bar = html('progress', { max: 1, 'aria-label': 'Utilization' })
  const problem = html('p', { class: 'error', role: 'alert' })
  const figures = html('dl', {}, ...FIGURES.map(([, title], index) => html('div', {}, html('dt', {}, title), values[index])))
  const card = html('section', { id: 'storage-card', class: 'card', hidden: '' }, html('h2', {}, 'Block store'), safety, concerns, figures, bar, summary, problem)
  byId('peers-card').before(card)

  return ({ status: { storage } }) => {
    card.hidden = storage === undefined
    if (storage === undefined) return
    FIGURES.forEach(([,, text], index) => setText(values[index], text(storage)))
    byId('lanes-at-risk').classList.toggle('at-risk', storage.lanesAtRisk > 0)
    set(safety, { 'data-state': storage.state })
    setText(safety, `${describeSafety(storage)} (${describeAge(storage)})`)
    setText(concerns, describeConcerns(storage).join('\n'))
    set(bar, { value: storage.utilization })
    setText(summary, `${formatBytes(storage.used)} of ${formatBytes(storage.capacity)} used: ${describeStore(storage)}. This node: ${describeHost(storage)}.`)
    setText(problem, `${storage.writable ? '' : 'Writes are refused. '}${storage.problem ?? ''}`)
  }
}
