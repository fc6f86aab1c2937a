import type { Stream } from '@libp2p/interface'

/** A sixteenth of yamux's smallest window, so the sender never waits for what we hold back. */
const SPARED_BYTES = 16 * 1024

/** Inner parts of js-libp2p's yamux stream. */
interface YamuxStream {
  recvWindow: number
  recvWindowCapacity: number
  sendWindowUpdate(): void
}

function isYamux (stream: Partial<YamuxStream>): stream is YamuxStream {
  return typeof stream.sendWindowUpdate === 'function' && typeof stream.recvWindow === 'number' && typeof stream.recvWindowCapacity === 'number'
}

/**
 * js-libp2p's yamux answers every frame with a window update, which doubles the packets of a lookup, and their cost.
 * This has one stream save them up, as Go's yamux does. A stream of any other muxer or make is left as it is.
 */
export function spareWindowUpdates (stream: Stream): void {
  const inner = stream as Partial<YamuxStream>
  if (!isYamux(inner)) return
  const send = inner.sendWindowUpdate.bind(inner)
  inner.sendWindowUpdate = () => {
    if (inner.recvWindow - inner.recvWindowCapacity >= SPARED_BYTES) send()
  }
}
