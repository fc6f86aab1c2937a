import type { Socket } from 'node:net'

/** A daemon that is at work sends a line every ten seconds. */
const SILENCE_MS = 60_000
const LISTEN_MS = 5000

/** Counts only the time in which we were listening: not that in which this process was paused, or had stopped reading. */
export function onSilence (socket: Socket, giveUp: () => void): void {
  let [traffic, silentMs] = [0, 0]
  const timer = setInterval(() => {
    const before = traffic
    traffic = socket.bytesRead + socket.bytesWritten
    silentMs = traffic === before && !socket.isPaused() ? silentMs + LISTEN_MS : 0
    if (silentMs >= SILENCE_MS) giveUp()
  }, LISTEN_MS).unref()
  socket.once('close', () => clearInterval(timer))
}
