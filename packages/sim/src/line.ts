import type { SeededRandom } from './seeded-random.ts'

/** What TCP, Noise and yamux add to a frame. */
const OVERHEAD_BYTES = 90
const PACKET_BYTES = 1400
const LEAST_RETRANSMISSION_MS = 200

/** A host's connection to the network, where it is less than perfect. */
export class Line {
  /** All that the host has sent over it. */
  sentBytes = 0
  private busyUntil = 0

  /** Everything waits in one queue, as in a modem. `loss` is the share of packets lost, either way. */
  constructor (private readonly random: SeededRandom, readonly uplinkKbps: number = Infinity, readonly loss: number = 0) {}

  /** How long a packet sent now would wait. */
  queueMs (now: number): number {
    return Math.max(0, this.busyUntil - now)
  }

  /** Queues a frame, and returns how long it takes to leave. */
  transmit (bytes: number, now: number): number {
    this.sentBytes += bytes + OVERHEAD_BYTES
    this.busyUntil = Math.max(this.busyUntil, now) + 8 * (bytes + OVERHEAD_BYTES) / this.uplinkKbps
    return this.busyUntil - now
  }

  /** TCP hides a loss as a stall: for a round trip if more packets follow, and else for a timeout that doubles. */
  stallMs (bytes: number, roundTripMs: number): number {
    if (this.loss === 0) return 0
    const isAnyEarlierLost = this.random.fraction() > (1 - this.loss) ** Math.floor(bytes / PACKET_BYTES)
    let stallMs = isAnyEarlierLost ? roundTripMs : 0
    for (let timeoutMs = LEAST_RETRANSMISSION_MS + roundTripMs; this.random.fraction() < this.loss; timeoutMs *= 2) stallMs += timeoutMs
    return stallMs
  }
}
