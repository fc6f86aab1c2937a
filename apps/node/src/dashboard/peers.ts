import type { LinkedPeer } from '../api-types.ts'
import { formatDuration, formatPercent, shortId } from '../format.ts'
import type { Snapshot } from './api.ts'
import { byId, fillTable, setText } from './dom.ts'
import type { Column } from './dom.ts'

const COLUMNS: Array<Column<LinkedPeer>> = [
  ['mono', peer => shortId(peer.id)],
  ['role', peer => `${peer.role === 'link' ? 'jump link' : peer.role}${peer.suspect ? ', suspect' : ''}`],
  ['number', peer => peer.role === 'client' ? '' : peer.position.toFixed(4)],
  ['number', peer => peer.role === 'client' ? '' : formatPercent(peer.segment)],
  ['number', peer => peer.roundTripMs > 0 ? formatDuration(peer.roundTripMs) : ''],
  ['mono', peer => peer.address ?? ''],
  ['agent', peer => peer.agent ?? '']
]

export function showPeers ({ peers, status: { cutOff } }: Snapshot): void {
  const why = cutOff === undefined ? 'None yet. Start another node with the command that this daemon printed.' : `None, as this node is cut off: ${cutOff}.`
  setText(byId('peer-count'), String(peers.length))
  setText(byId('no-peers'), peers.length > 0 ? '' : why)
  fillTable(byId('peer-rows'), peers, COLUMNS, ({ role, id }) => ({ class: role, title: id }))
}
