import { setMaxListeners } from 'main-event'

const waiting = new WeakMap<EventTarget, Set<() => void>>()

function notify (this: AbortSignal): void {
  for (const listener of waiting.get(this) ?? []) listener()
}

/** For a signal that many listeners share. Node 20 warns of a leak past ten. */
export function sharedController (): AbortController {
  const controller = new AbortController()
  setMaxListeners(Infinity, controller.signal)
  return controller
}

/**
 * Calls `listener` on abort, until the returned function is called. Thousands of calls may share a
 * signal, and each listener that an EventTarget takes costs a walk over the others, so we add only one.
 */
export function onAbort (signal: AbortSignal, listener: () => void): () => void {
  const listeners = waiting.get(signal) ?? new Set()
  if (listeners.size === 0) {
    waiting.set(signal, listeners)
    signal.addEventListener('abort', notify)
  }
  listeners.add(listener)
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', notify)
  }
}
