/** Cuts a stream into streams of at most `size` items, without holding any. Read each to its end before taking the next. */
export async function * slices<T> (source: AsyncIterator<T>, size: number): AsyncGenerator<AsyncIterable<T>> {
  async function * slice (first: T): AsyncGenerator<T> {
    yield first
    for (let count = 1; count < size; count++) {
      const next = await source.next()
      if (next.done) return
      yield next.value
    }
  }
  for (let next = await source.next(); !next.done; next = await source.next()) yield slice(next.value)
}
