import { once } from 'node:events'
import { connect, createServer } from 'node:net'

export const tcpAt = (port: number) => `/ip4/127.0.0.1/tcp/${port}`
export const portOf = node => Number(node.getMultiaddrs()[0].getComponents()[1].value)

/** Stand-ins on loopback for what lies between real hosts. */
export class Sockets {
  private readonly servers: any[] = []
  private readonly open = new Set<any>()

  /** A port that takes connections and never says a word. */
  async silent (): Promise<number> {
    return await this.listen(() => {})
  }

  /** A port that nothing listens on, for now. */
  async closed (): Promise<number> {
    const port = await this.silent()
    await once(this.servers.pop().close(), 'close')
    return port
  }

  /** A port that leads to another. `pass` carries what the caller sends, by default at once. */
  async forward (target: number, pass = (chunk, to) => { to.write(chunk) }): Promise<number> {
    return await this.listen(caller => {
      const callee = this.track(connect(target, '127.0.0.1'))
      caller.on('data', chunk => pass(chunk, callee))
      callee.on('data', chunk => { if (!caller.isPaused()) caller.write(chunk) })
      for (const [one, other] of [[caller, callee], [callee, caller]]) one.on('close', () => { if (!caller.isPaused()) other.destroy() })
      caller.freezes = true
    })
  }

  /** Every forwarded connection that is open now goes dead, with no word to either end. */
  freeze () {
    for (const socket of this.open) if (socket.freezes === true) socket.pause()
  }

  async stop () {
    for (const socket of this.open) socket.destroy()
    await Promise.all(this.servers.splice(0).map(server => once(server.close(), 'close')))
  }

  private async listen (onCall): Promise<number> {
    const server = createServer({ noDelay: true }, socket => onCall(this.track(socket)))
    this.servers.push(server)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return (server.address() as any).port
  }

  private track (socket) {
    this.open.add(socket)
    return socket.setNoDelay().on('error', () => {}).on('close', () => this.open.delete(socket))
  }
}

/** One queue for several connections, which passes so many kilobits a second. */
export function uplink (kbps: number) {
  let busyUntil = 0
  let queue = Promise.resolve()
  const line = {
    sentBytes: 0,
    pass (chunk, to) {
      line.sentBytes += chunk.length
      const dueAt = busyUntil = Math.max(busyUntil, performance.now()) + 8 * chunk.length / kbps
      queue = queue.then(() => new Promise<void>(resolve => setTimeout(resolve, Math.max(0, dueAt - performance.now())))).then(() => { to.write(chunk) })
    }
  }
  return line
}
