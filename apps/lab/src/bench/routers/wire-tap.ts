import type { ConnectionProtector } from '@libp2p/interface'
import type { AbstractMultiaddrConnection } from '@libp2p/utils'

/** What all nodes have put on their sockets. */
export class Traffic {
  dials = 0
  bytes = 0
}

/** Sits under one node's encryption, where libp2p puts a private network's. It counts bytes, and can cut the node off. */
export class WireTap implements ConnectionProtector {
  /** The node's sockets stay open, but nothing goes in or out: to its peers, it has lost power. */
  silent = false

  constructor (private readonly traffic: Traffic) {}

  protect: ConnectionProtector['protect'] = async connection => {
    const socket = connection as AbstractMultiaddrConnection
    const [sendData, onData, sendReset, sendClose] = [socket.sendData.bind(socket), socket.onData.bind(socket), socket.sendReset.bind(socket), socket.sendClose.bind(socket)]
    if (connection.direction === 'outbound') this.traffic.dials++
    socket.sendData = data => {
      if (this.silent) return { sentBytes: data.byteLength, canSendMore: true }
      const result = sendData(data)
      this.traffic.bytes += result.sentBytes
      return result
    }
    socket.onData = data => { if (!this.silent) onData(data) }
    socket.sendReset = error => { if (!this.silent) sendReset(error) }
    socket.sendClose = async options => { if (!this.silent) await sendClose(options) }
    return connection
  }
}
