import { NotStartedError } from '@libp2p/interface'
import type { Clock } from '../ports.ts'

/** Work that runs by itself, from a node's start to its end. No failure goes unreported, unless the end caused it. */
export class Lifetime {
  ended = false
  private readonly sleepers = new Set<() => void>()

  /** `name` starts the message of what is cut short. */
  constructor (private readonly name: string, private readonly clock: Clock, private readonly report: (error: unknown) => void) {}

  check (): void {
    if (this.ended) throw new NotStartedError(`${this.name} has stopped`)
  }

  /** Never rejects. */
  async attempt (work: Promise<unknown>): Promise<void> {
    await work.catch((error: unknown) => this.failed(error))
  }

  /** Lets work run unawaited. */
  background (work: Promise<unknown>): void {
    work.catch((error: unknown) => this.failed(error))
  }

  /** Rejects at the end, without waiting. */
  async sleep (durationMs: number): Promise<void> {
    this.check()
    await new Promise<void>(resolve => {
      const wake = (): void => {
        timer.cancel()
        this.sleepers.delete(wake)
        resolve()
      }
      const timer = this.clock.after(durationMs, wake)
      this.sleepers.add(wake)
    })
    this.check()
  }

  /** Runs the task now, and again `pauseMs` after each run ends. */
  repeat (pauseMs: number, task: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      for (;;) {
        await this.attempt(task())
        await this.sleep(pauseMs)
      }
    }
    this.background(loop())
  }

  end (): void {
    this.ended = true
    for (const wake of this.sleepers) wake()
  }

  private failed (error: unknown): void {
    if (!this.ended) this.report(error)
  }
}
