import { NotStartedError } from '@libp2p/interface'
import type { Ports } from '../ports.ts'

/** Timers and background work that end when the node stops. */
export class Lifetime {
  private ended = false
  private readonly sleepers = new Set<() => void>()

  constructor (private readonly ports: Pick<Ports, 'clock' | 'warn'>) {}

  check (): void {
    if (this.ended) throw new NotStartedError('The block store has stopped')
  }

  async sleep (durationMs: number): Promise<void> {
    this.check()
    await new Promise<void>(resolve => {
      const wake = (): void => {
        timer.cancel()
        this.sleepers.delete(wake)
        resolve()
      }
      const timer = this.ports.clock.after(durationMs, wake)
      this.sleepers.add(wake)
    })
    this.check()
  }

  /** The result of the work, or undefined if it is not done by `deadline` on the elapsed clock. Late work runs on. */
  async until<T> (deadline: number, work: Promise<T>): Promise<T | undefined> {
    const { clock } = this.ports
    const late = Promise.withResolvers<undefined>()
    const timer = deadline === Infinity ? undefined : clock.after(Math.max(0, deadline - clock.elapsed()), () => late.resolve(undefined))
    return await Promise.race([work, late.promise]).finally(() => timer?.cancel())
  }

  /** Never rejects: a failure is reported, unless stopping caused it. */
  async attempt (work: Promise<unknown>): Promise<void> {
    await work.catch(error => {
      if (!this.ended) this.ports.warn(error)
    })
  }

  /** Runs the task now, and again `pauseMs` after each run ends. */
  repeat (pauseMs: number, task: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      for (;;) {
        await this.attempt(task())
        await this.sleep(pauseMs)
      }
    }
    void this.attempt(loop())
  }

  end (): void {
    this.ended = true
    for (const wake of this.sleepers) wake()
  }
}
