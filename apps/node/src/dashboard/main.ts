// The dashboard runs in the browser, from these modules as they are compiled.
import { alertsOf } from './alerts.ts'
import { Unanswered, readSnapshot } from './api.ts'
import { crashNode, demoPanel } from './demo.ts'
import { showHeader } from './header.ts'
import { lookupForm } from './lookup.ts'
import { showPeers } from './peers.ts'
import { Ring } from './ring.ts'
import { statsPanel } from './stats.ts'
import { StoragePanel } from './storage.ts'
import type { Snapshot } from './api.ts'

const REFRESH_MS = 1000
/** The title of a tab in the background still has to warn. */
const HIDDEN_REFRESH_MS = 10_000

const ring = new Ring(id => crashNode(id, refresh))
const [showDemo, showStats, storage, followNode] = [demoPanel(refresh), statsPanel(), new StoragePanel(), lookupForm(ring)]

let timer: ReturnType<typeof setTimeout> | undefined
let latest = 0
let last: Snapshot | undefined

function show (snapshot: Snapshot): void {
  const { status } = last = snapshot
  followNode(status)
  storage.show(status.storage)
  showHeader(status, alertsOf(status, storage.hosts))
  showDemo(snapshot)
  showStats(snapshot)
  showPeers(snapshot)
  ring.update(snapshot)
}

function showFailure (error: Error): void {
  const [title, advice] = error instanceof Unanswered ? ['not answering', ' It has stopped or hangs, or cannot be reached from here.'] : ['no status', '']
  showHeader(last?.status, [{ level: 'bad', title, text: `${error.message}${advice} What is shown below is old.` }])
}

/** Reads the node now, and again and again. */
function refresh (): void {
  clearTimeout(timer)
  const mine = ++latest
  void readSnapshot().catch((error: Error) => error).then(result => {
    if (mine !== latest) return
    timer = setTimeout(refresh, document.hidden ? HIDDEN_REFRESH_MS : REFRESH_MS)
    document.body.classList.toggle('stale', result instanceof Error)
    if (result instanceof Error) showFailure(result)
    else show(result)
  })
}

document.addEventListener('visibilitychange', refresh)
refresh()
