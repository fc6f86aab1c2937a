import { equals } from 'uint8arrays/equals'
import { BoundedMap } from '../util/bounded-map.ts'
import { Cancellation } from '../util/cancellation.ts'
import type { Clock, Timer } from '../ports.ts'

/** Between one wave of dials and the next. */
const STAGGER_MS = 300
/** A first address at which something answers is probably the right one, and gets this long for its handshake. */
const HANDSHAKE_MS = 1000
const WAVE_GROWTH = 4
/** Longer than it takes to start on all of 256 addresses. */
const LAST_RESORT_AFTER_MS = 3000
/** Dials under way in all races together, past which each race makes two at a time. */
const MAX_DIALS = 512

/** One dial. It is cancelled when the race ends. */
export interface Attempt extends Cancellation {
  /** 0 for the address that is tried first. */
  order: number
  /** For the dialler to set, once something has answered at the address. */
  answered: boolean
}

export interface Course<T> {
  addresses: Uint8Array[]
  /** Tried only when all others have failed, or have had a few seconds. */
  lastResorts?: Uint8Array[]
  /** Resolves to undefined on failure, and never rejects. */
  dial(address: Uint8Array, attempt: Attempt): Promise<T | undefined>
  /** Disposes of what a dial brings after the race has ended. */
  discard?(late: T): void
}

/**
 * Finds the address at which a peer answers, however many useless ones come first: they are dialled in growing waves, and
 * none waits for another to time out. For transports. The address that last worked goes first, and a race resolves once.
 */
export class AddressRace {
  private readonly worked = new BoundedMap<string, Uint8Array>(1024)
  private dialling = 0

  constructor (private readonly clock: Clock) {}

  run<T> (peer: string, { addresses, lastResorts = [], dial, discard }: Course<T>, cancellation: Cancellation): Promise<T | undefined> {
    const untried = this.inOrder(peer, addresses)
    const reserve = [...lastResorts]
    const running = new Set<Attempt>()
    const startedAt = this.clock.elapsed()
    let started = 0
    let timer: Timer | undefined
    let ended = false

    return new Promise(resolve => {
      const end = (result?: T): void => {
        ended = true
        timer?.cancel()
        cancellation.off(end)
        for (const attempt of running) attempt.cancel()
        resolve(result)
      }
      const start = (address: Uint8Array): void => {
        const attempt: Attempt = Object.assign(new Cancellation(), { order: started++, answered: false })
        running.add(attempt)
        this.dialling++
        void dial(address, attempt).then(result => {
          running.delete(attempt)
          this.dialling--
          if (result === undefined) return ended ? undefined : replace()
          if (ended) return discard?.(result)
          if (addresses.length > 1 && addresses.includes(address)) this.worked.set(peer, address.slice())
          end(result)
        })
      }
      const replace = (): void => {
        if (untried.length === 0 && running.size === 0) untried.push(...reserve.splice(0))
        for (const address of untried.splice(0, 1)) start(address)
        if (running.size === 0) end()
      }
      const wave = (size: number): void => {
        const waitedMs = this.clock.elapsed() - startedAt
        const isShakingHands = started === 1 && waitedMs < HANDSHAKE_MS && [...running].some(({ answered }) => answered)
        if (waitedMs >= LAST_RESORT_AFTER_MS) untried.push(...reserve.splice(0))
        const room = isShakingHands ? 0 : Math.max(2 - running.size, MAX_DIALS - this.dialling, 0)
        for (const address of untried.splice(0, Math.min(size, room))) start(address)
        if (untried.length + reserve.length > 0) timer = this.clock.after(STAGGER_MS, () => wave(isShakingHands ? size : size * WAVE_GROWTH))
      }
      cancellation.on(end)
      if (!ended) replace()
      if (!ended && untried.length + reserve.length > 0) timer = this.clock.after(STAGGER_MS, () => wave(2))
    })
  }

  private inOrder (peer: string, addresses: Uint8Array[]): Uint8Array[] {
    const worked = this.worked.get(peer)
    const isProven = (address: Uint8Array): boolean => worked !== undefined && equals(address, worked)
    return [...addresses.filter(isProven), ...addresses.filter(address => !isProven(address))]
  }
}
