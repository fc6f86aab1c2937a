import { setFlagsFromString } from 'node:v8'

/**
 * V8 13 marks the whole heap for every few megabytes of buffers that pass through, which takes half the time of a transfer.
 * With these flags they count towards its usual limit, which stays at the widest that it would choose. Other versions may not know the first.
 */
export function collectBuffersLazily (): void {
  if (parseInt(process.versions.v8, 10) !== 13) return
  setFlagsFromString('--external-memory-accounted-in-global-limit')
  setFlagsFromString('--heap-growing-percent=300')
}

/** With memory to spare, V8 lets garbage grow to three times the live heap. This takes a third off a bulk provide's peak, but slows transfers of blocks. */
export function collectGarbageSooner (): void {
  setFlagsFromString('--heap-growing-percent=50')
}
