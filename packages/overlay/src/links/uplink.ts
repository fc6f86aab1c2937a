import { Semaphore } from '../util/semaphore.ts'

/** Until it has been measured, the uplink is taken for half a megabit. */
const FIRST_MS_PER_BYTE = 1 / 64
/** Less than this leaves at once on any link, and its timing shows only noise. */
export const SLIGHT_BYTES = 2048
const LEAST_SAMPLE_BYTES = 2 * SLIGHT_BYTES
const GAIN = 1 / 3
/** A frame is late only when it has had this many times what the estimate gives it. */
const CAUTION = 3
/** How long our writes may keep a lookup waiting behind them. */
const WINDOW_MS = 500
/** Copies that only save a round trip are sent while all that is out takes this long, or is this small. */
const SPARE_MS = 100
const SPARE_BYTES = 24 * 1024

/**
 * How fast our bytes leave, by the time that they take to be acknowledged. No socket tells: the queue is usually in a modem.
 * Writes start in their order, and one starts whenever none is under way.
 */
export class Uplink {
  /** Sent, with no sign yet of having arrived. */
  backlog = 0
  private msPerByte = FIRST_MS_PER_BYTE
  /** The bytes of the writes that are under way, and of those that wait for their turn. */
  private reserved = 0
  private queued = 0
  private readonly turns = new Semaphore(1)
  private onRoom: (() => void) | undefined = undefined

  get waiting (): number {
    return this.turns.waiting
  }

  /** How long to allow for so many bytes to leave. */
  delayMs (bytes: number): number {
    return CAUTION * this.msPerByte * Math.max(0, bytes - SLIGHT_BYTES)
  }

  /** So many bytes took this long beyond the round trip. Unless `isExact`, some of that was the peer's work. */
  measured (bytes: number, elapsedMs: number, isExact: boolean): void {
    const msPerByte = Math.max(1, elapsedMs) / bytes
    if (bytes >= LEAST_SAMPLE_BYTES && (isExact || msPerByte < this.msPerByte)) this.msPerByte += (msPerByte - this.msPerByte) * GAIN
    this.onRoom?.()
  }

  /** How many copies of so many bytes could be sent now at no cost to anyone. */
  spareCopies (bytes: number): number {
    return Math.floor((Math.max(SPARE_BYTES, SPARE_MS / this.msPerByte) - this.reserved - this.queued) / bytes)
  }

  /** Holds a write back until it can leave soon, so that none of its waits starts in a queue. Resolves to what gives its room back. */
  async reserve (bytes: number): Promise<() => void> {
    this.queued += bytes
    await this.turns.run(async () => {
      while (this.reserved * this.msPerByte >= WINDOW_MS) await new Promise<void>(resolve => { this.onRoom = resolve })
      this.queued -= bytes
      this.reserved += bytes
    })
    return () => {
      this.reserved -= bytes
      this.onRoom?.()
    }
  }
}
