export { MemoryStore } from './memory-store.ts'
export { SeededRandom } from './seeded-random.ts'
export { VirtualClock, hours, minutes, seconds } from './virtual-clock.ts'
