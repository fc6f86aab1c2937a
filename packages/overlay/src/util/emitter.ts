/** One kind of event, delivered synchronously. */
export class Emitter<Args extends unknown[] = []> {
  private listeners: Array<(...args: Args) => void> = []

  on (listener: (...args: Args) => void): void {
    // `push` would leave room for sixteen more.
    this.listeners = this.listeners.concat(listener)
  }

  emit (...args: Args): void {
    for (const listener of this.listeners) listener(...args)
  }
}
