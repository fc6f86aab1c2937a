/** Callers that arrive while the task runs share its next run, so none gets a result from before its call. */
export function shared<T> (task: () => Promise<T>): () => Promise<T> {
  let running: Promise<T> | undefined
  let next: Promise<T> | undefined
  const start = (): Promise<T> => {
    next = undefined
    running = task().finally(() => { running = undefined })
    return running
  }
  return async () => await (next ?? (running === undefined ? start() : (next = running.then(start, start))))
}

/** Runs `task` on every item, `width` at a time. After a failure it starts no more, and waits for the rest. */
export async function inParallel<T> (items: readonly T[], width: number, task: (item: T) => Promise<unknown>): Promise<void> {
  const failures: unknown[] = []
  let next = 0
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, async () => {
    while (next < items.length && failures.length === 0) await task(items[next++]).catch(error => failures.push(error))
  }))
  if (failures.length > 0) throw failures[0]
}
