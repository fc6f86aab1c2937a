/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T> (): { promise: Promise<T>, resolve(value: T | Promise<T>): void } {
  let settle: (value: T | Promise<T>) => void = () => {}
  const promise = new Promise<T>(resolve => { settle = resolve })
  return { promise, resolve: settle }
}
