// libp2p 3 needs this, and without it every dial on Node 20 ends in a bare ECONNRESET.
if (typeof Promise.withResolvers !== 'function') {
  Object.defineProperty(Promise, 'withResolvers', {
    configurable: true,
    writable: true,
    value: function withResolvers<T> (): PromiseWithResolvers<T> {
      const settlers = {} as Omit<PromiseWithResolvers<T>, 'promise'>
      const promise = new Promise<T>((resolve, reject) => Object.assign(settlers, { resolve, reject }))
      return { promise, ...settlers }
    }
  })
}
