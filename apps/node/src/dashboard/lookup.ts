import type { Answer, FoundPeer } from '../api-types.ts'
import { formatDuration, plural, shortId } from '../format.ts'
import { readEvents } from './api.ts'
import { byId, html, set, setText } from './dom.ts'
import type { DrawnLookup, Ring } from './ring.ts'

const MAX_PROVIDERS = 100

function hopItems ({ path }: Answer): HTMLElement[] {
  if (path.length === 0) return [html('li', { class: 'quiet' }, "None: this node is in the key's cover.")]
  return path.map((hop, index) => html('li', { title: hop.peer },
    html('span', { class: 'badge' }, String(index + 1)),
    html('span', { class: 'mono' }, shortId(hop.peer)),
    html('span', { class: 'quiet' }, `at ${hop.position.toFixed(3)}`),
    html('span', { class: 'time' }, formatDuration(hop.durationMs))
  ))
}

function providerItem ({ id, addresses, vouchedBy, alive }: FoundPeer): HTMLElement {
  const voucher = vouchedBy === undefined ? [] : [html('span', { class: 'quiet', title: vouchedBy }, `vouched for by ${shortId(vouchedBy)}`)]
  const gone = alive === false ? [html('span', { class: 'quiet' }, 'gone')] : []
  return html('li', {}, html('span', { class: 'mono' }, id), ...voucher, ...gone, ...addresses.map(address => html('span', { class: 'mono quiet' }, address)))
}

function summarise ({ answers, providers }: DrawnLookup, durationMs: number): string {
  const found = providers.size === 0 ? 'No provider' : `${providers.size === MAX_PROVIDERS ? 'The first ' : ''}${plural(providers.size, 'provider')}`
  const wide = answers.filter(answer => answer.wide).length
  return `${found}, ${plural(answers[0]?.hops ?? 0, 'hop')}, ${formatDuration(durationMs)}${wide > 0 ? `, ${plural(wide, 'wide path')}` : ''}`
}

async function run (cid: string, ring: Ring, signal: AbortSignal): Promise<void> {
  const lookup: DrawnLookup = { answers: [], providers: new Set() }
  const verify = byId<HTMLInputElement>('verify').checked ? '&verify=always' : ''
  for await (const event of readEvents(`providers/${encodeURIComponent(cid)}?limit=${MAX_PROVIDERS}${verify}`, signal)) {
    if (signal.aborted) return
    if (event.type === 'answer' && lookup.answers.push(event) === 1) byId('hops').replaceChildren(...hopItems(event))
    if (event.type === 'peer') {
      lookup.providers.add(event.id)
      byId('providers').append(providerItem(event))
    }
    if (event.type === 'done') setText(byId('lookup-summary'), summarise(lookup, event.durationMs))
    ring.show(lookup)
  }
}

export function lookupForm (ring: Ring): void {
  let running: AbortController | undefined
  byId('lookup').addEventListener('submit', event => {
    event.preventDefault()
    running?.abort()
    const { signal } = running = new AbortController()
    ring.show(undefined)
    byId('hops').replaceChildren()
    byId('providers').replaceChildren()
    setText(set(byId('lookup-summary'), { class: '' }), 'Looking…')
    run(byId<HTMLInputElement>('cid').value.trim(), ring, signal).catch((error: Error) => {
      if (!signal.aborted) setText(set(byId('lookup-summary'), { class: 'error' }), error.message)
    })
  })
}
