import { setFlagsFromString } from 'node:v8'

/**
 * V8 13 marks the whole heap for every few megabytes of buffers that pass through, which takes half the time of a transfer.
 * With this flag it lets them count towards its usual limit. Other versions may not know the flag.
 */
export function collectBuffersLazily (): void {
  if (parseInt(process.versions.v8, 10) === 13) setFlagsFromString('--external-memory-accounted-in-global-limit')
}

/** With memory to spare, V8 lets garbage grow to three times the live heap. This takes a third off a bulk provide's peak, but slows transfers of blocks. */
export function collectGarbageSooner (): void {
  setFlagsFromString('--heap-growing-percent=50')
}
