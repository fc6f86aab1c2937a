import { peerIdFromString } from '@libp2p/peer-id'
import { RING, positionOf } from '@shingle/overlay'
import { CustomProgressEvent } from 'progress-events'
import type { Hop, ShingleProgressEvents } from './interface.ts'
import type { LookupEvent } from '@shingle/overlay'

export function progressEvent (event: LookupEvent): ShingleProgressEvents {
  if (event.type === 'wide') return progress('shingle:wide', { point: event.point / RING })
  if (event.type === 'stored') return progress('shingle:stored', { receipts: event.receipts })
  const { point, hops, durationMs, wide, steps } = event
  return progress('shingle:answer', { point: point / RING, hops, durationMs, wide, path: steps.flatMap(hopOf) })
}

export function progress<Type extends string, Detail> (type: Type, detail: Detail): { type: Type, detail: Detail } {
  return new CustomProgressEvent(type, detail) as CustomProgressEvent<Detail> & { type: Type }
}

/** Peers report the path, so a step may be nonsense. */
function hopOf ({ id, index, elapsedMs }: { id: string, index: number, elapsedMs: number }): Hop[] {
  try {
    const position = positionOf(id, index)
    return position === undefined ? [] : [{ peer: peerIdFromString(id), position: position / RING, durationMs: Number.isFinite(elapsedMs) ? elapsedMs : 0 }]
  } catch {
    return []
  }
}
