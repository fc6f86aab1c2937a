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
 * `windowBytes` lets its peer send so much at once, so that a large message needs no round trip midway.
 */
export function spareWindowUpdates (stream: Stream, windowBytes: number = 0): void {
  const inner = stream as Partial<YamuxStream>
  if (!isYamux(inner)) return
  const send = inner.sendWindowUpdate.bind(inner)
  const sparedBytes = Math.max(SPARED_BYTES, windowBytes / 2)
  inner.recvWindow = Math.max(inner.recvWindow, windowBytes)
  inner.sendWindowUpdate = () => {
    if (inner.recvWindow - inner.recvWindowCapacity >= sparedBytes) send()
  }
}
