/** One kind of event, delivered synchronously. */
export class Emitter<Args extends unknown[] = []> {
  private readonly listeners: Array<(...args: Args) => void> = []

  on (listener: (...args: Args) => void): void {
    this.listeners.push(listener)
  }

  emit (...args: Args): void {
    for (const listener of this.listeners) listener(...args)
  }
}
