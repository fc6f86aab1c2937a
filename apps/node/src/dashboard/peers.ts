import type { LinkedPeer } from '../api-types.ts'
import { formatDuration, formatPercent, shortId } from '../format.ts'
import type { Snapshot } from './api.ts'
import { byId, html, set, setText } from './dom.ts'

const COLUMNS: Array<[className: string, text: (peer: LinkedPeer) => string]> = [
  ['mono', peer => shortId(peer.id)],
  ['role', peer => `${peer.role === 'link' ? 'jump link' : peer.role}${peer.suspect ? ', suspect' : ''}`],
  ['number', peer => peer.position.toFixed(4)],
  ['number', peer => formatPercent(peer.segment)],
  ['number', peer => peer.roundTripMs > 0 ? formatDuration(peer.roundTripMs) : ''],
  ['mono', peer => peer.address ?? ''],
  ['agent', peer => peer.agent ?? '']
]

export function peersPanel (): (snapshot: Snapshot) => void {
  const body = byId<HTMLTableSectionElement>('peer-rows')
  return ({ peers }) => {
    setText(byId('peer-count'), String(peers.length))
    byId('no-peers').hidden = peers.length > 0
    while (body.rows.length > peers.length) body.deleteRow(-1)
    while (body.rows.length < peers.length) body.append(html('tr', {}, ...COLUMNS.map(([className]) => html('td', { class: className }))))
    for (const [index, peer] of peers.entries()) {
      const { cells } = set(body.rows[index], { class: peer.role, title: peer.id })
      COLUMNS.forEach(([, text], column) => setText(cells[column], text(peer)))
    }
  }
}
