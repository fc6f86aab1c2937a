/** Runs after the event loop has read its sockets. */
export const afterPoll: (callback: () => void) => void = typeof setImmediate === 'function' ? setImmediate : callback => setTimeout(callback, 0)

export const nextTurn = (): Promise<void> => new Promise(resolve => afterPoll(resolve))
