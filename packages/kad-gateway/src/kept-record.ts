import { Alarm, backoffMs, sameBytes } from '@shingle/overlay'
import type { Context } from './context.ts'

const RENEWAL_MS = 22 * 3_600_000
const RETRY = { firstMs: 500, slowestMs: 60_000 }
/** A peer that keeps changing its addresses causes no more writes than this. */
const SPACING_MS = 2000

/** One vouched record that follows some addresses until `end`. One write is on its way at a time, and another follows if it failed or they changed. */
export class KeptRecord {
  private readonly alarm: Alarm
  private written: { addresses: Uint8Array[], at: number } | undefined = undefined
  private state: 'idle' | 'busy' | 'ended' = 'idle'
  private failures = 0

  constructor (private readonly context: Context, private readonly addresses: () => Uint8Array[], private readonly write: (addresses: Uint8Array[]) => Promise<void>) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.bringUpToDate()))
  }

  review (): void {
    if (this.state === 'idle') this.alarm.set(0)
  }

  end (): void {
    this.state = 'ended'
    this.alarm.clear()
  }

  private async bringUpToDate (): Promise<void> {
    const { written, context: { clock, log } } = this
    const addresses = this.addresses()
    this.state = 'idle'
    if (addresses.length === 0) return
    const restMs = written === undefined || !sameBytes(written.addresses, addresses) ? 0 : written.at + RENEWAL_MS - clock.elapsed()
    if (restMs > 0) return this.alarm.set(restMs)

    this.state = 'busy'
    try {
      await this.write(addresses)
      this.written = { addresses, at: clock.elapsed() }
      this.failures = 0
    } catch (error) {
      log('could not vouch for addresses - %e', error)
      this.failures++
    }
    if (this.state === 'busy') this.alarm.set(this.failures === 0 ? SPACING_MS : backoffMs(RETRY, this.failures - 1))
  }
}
