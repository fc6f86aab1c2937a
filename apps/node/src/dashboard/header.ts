import { formatDuration, shortId } from '../format.ts'
import { byId, fillList, set, setText } from './dom.ts'
import type { Alert } from './alerts.ts'
import type { NodeStatus } from '../api-types.ts'

/** `status` is the last that was heard. */
export function showHeader (status: NodeStatus | undefined, alerts: Alert[]): void {
  const worst = alerts.at(0)
  document.title = `${worst === undefined ? '' : `⚠ ${worst.title} · `}Shingle ${status === undefined ? '' : shortId(status.peerId)}`
  setText(set(byId('state'), { class: `pill ${worst?.level ?? 'good'}` }), worst?.title ?? `${status?.mode}, ${status?.joined === true ? 'joined' : 'alone'}`)
  fillList(byId('alerts'), alerts.map(({ level, text }) => ({ className: level, text })))
  if (status === undefined) return
  setText(byId('peer-id'), status.peerId)
  setText(byId('about'), `${status.protocol} · up ${formatDuration(status.uptimeMs)}`)
}
