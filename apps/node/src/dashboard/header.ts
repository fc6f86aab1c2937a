import { formatDuration, shortId } from '../format.ts'
import type { Snapshot } from './api.ts'
import { byId, set, setText } from './dom.ts'

export function showState (text: string, level: 'good' | 'warn' | 'bad'): void {
  setText(set(byId('state'), { class: `pill ${level}` }), text)
}

export function headerPanel (): (snapshot: Snapshot) => void {
  return ({ status }) => {
    document.title = `Shingle ${shortId(status.peerId)}`
    setText(byId('peer-id'), status.peerId)
    setText(byId('about'), `${status.protocol} · up ${formatDuration(status.uptimeMs)}`)
    showState(`${status.mode}, ${status.joined ? 'joined' : status.cutOff === undefined ? 'alone' : 'cut off'}`, status.joined ? 'good' : 'warn')
    setText(byId('mismatch'), status.lastMismatch === undefined ? '' : `Could not link to a peer: ${status.lastMismatch}`)
  }
}
