/** Like an AbortController, but cheap enough to make for every request. */
export class Cancellation {
  cancelled = false
  reason: unknown = undefined
  private listeners: Set<() => void> | undefined = undefined

  cancel (reason?: unknown): void {
    if (this.cancelled) return
    this.cancelled = true
    this.reason = reason
    for (const listener of this.listeners ?? []) listener()
    this.listeners = undefined
  }

  /** Calls the listener at once if already cancelled. */
  on (listener: () => void): void {
    if (this.cancelled) listener()
    else (this.listeners ??= new Set()).add(listener)
  }

  off (listener: () => void): void {
    this.listeners?.delete(listener)
  }

  throwIfCancelled (): void {
    if (this.cancelled) throw this.reason
  }

  /** Rejects with the reason as soon as this is cancelled. The work itself is not stopped. */
  race<T> (work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const listener = (): void => reject(this.reason)
      this.on(listener)
      void work.then(resolve, reject).then(() => this.off(listener))
    })
  }

  /** Runs work under a cancellation of its own, which fires when this one does or when the work returns. */
  async scoped<T> (work: (scope: Cancellation) => Promise<T>): Promise<T> {
    const scope = new Cancellation()
    const end = (): void => scope.cancel(this.reason)
    this.on(end)
    try {
      return await work(scope)
    } finally {
      this.off(end)
      end()
    }
  }
}
