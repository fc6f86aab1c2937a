// The dashboard runs in the browser, from these modules as they are compiled.
import { readSnapshot } from './api.ts'
import type { Snapshot } from './api.ts'
import { crashNode, demoPanel } from './demo.ts'
import { headerPanel, showState } from './header.ts'
import { lookupForm } from './lookup.ts'
import { peersPanel } from './peers.ts'
import { Ring } from './ring.ts'
import { statsPanel } from './stats.ts'
import { storagePanel } from './storage.ts'

const REFRESH_MS = 1000

const ring = new Ring(id => crashNode(id, refresh))
const panels: Array<(snapshot: Snapshot) => void> = [headerPanel(), demoPanel(refresh), statsPanel(), storagePanel(), peersPanel(), snapshot => ring.update(snapshot)]

let timer: ReturnType<typeof setTimeout> | undefined
let latest = 0

/** Reads the node now, and again each second while the page is in view. */
function refresh (): void {
  clearTimeout(timer)
  const mine = ++latest
  if (document.hidden) return
  void readSnapshot().catch((error: Error) => error).then(result => {
    if (mine !== latest) return
    timer = setTimeout(refresh, REFRESH_MS)
    document.body.classList.toggle('stale', result instanceof Error)
    if (!(result instanceof Error)) panels.forEach(update => update(result))
    // Network failures have other names than the errors that the node reports.
    else showState(result.name === 'Error' ? result.message : 'not answering', 'bad')
  })
}

lookupForm(ring)
document.addEventListener('visibilitychange', refresh)
refresh()
