/** Serves a parent's `NodeProcess`. */
export function obey (commands): void {
  process.on('message', async ([number, name, ...args]) => {
    try {
      process.send!({ number, result: await commands[name](...args) })
    } catch (error) {
      process.send!({ number, error: { name: error.name, message: error.message } })
    }
  })
  process.send!({ number: 0 })
}
