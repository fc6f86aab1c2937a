import { Channel } from '@shingle/dht/hosting'
import { expect } from 'chai'
import { Nodes, eventually } from '../support/nodes.ts'

describe('a slow reader of a stream', () => {
  const nodes = new Nodes()
  after(async () => await nodes.stop())

  it('holds its sender back, also when what has waited for it is more than it can take', async () => {
    const [reader, writer] = [await nodes.start(), await nodes.start()]
    const frames = Buffer.concat(Array(64).fill(Buffer.concat([Uint8Array.of(0x80, 0x08), Buffer.alloc(1024)])))
    let [inbound, ended, read, overruns] = [undefined, undefined, 0, 0] as any[]
    await reader.handle('/test/1', stream => {
      inbound = stream
      // The window grows while the reader keeps up.
      new Channel(stream, 96 * 1024).read(() => {
        overruns += Number(stream.readBufferLength > stream.recvWindow)
        return ++read > 50_000 && read % 16 === 0 ? new Promise(resolve => setTimeout(resolve, 1)) : undefined
      }).then(error => { ended = error ?? 'closed' })
    })
    const stream = await writer.dialProtocol(reader.getMultiaddrs(), '/test/1')
    for (let sent = 0; sent < 2000 && stream.status === 'open'; sent++) {
      if (!stream.send(frames)) await stream.onDrain().catch(() => {})
    }
    await eventually(() => ended !== undefined || read === 2000 * 64)
    expect({ ended, overruns, status: inbound.status }).to.deep.equal({ ended: undefined, overruns: 0, status: 'open' })
  })
})
