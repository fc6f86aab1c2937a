import { randomBytes } from 'node:crypto'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { echo } from '@libp2p/utils'
import { yamux } from '@libp2p/yamux'
import { expect } from 'chai'
import { createLibp2p } from 'libp2p'
import { fastNoise } from '../src/fast-noise.ts'

describe("the daemon's Noise", () => {
  const nodes = []
  afterEach(async () => { await Promise.all(nodes.splice(0).map(node => node.stop())) })

  const pairs = { 'dials libp2p\'s': [fastNoise(), noise()], 'is dialled by libp2p\'s': [noise(), fastNoise()], 'works without libsodium': [fastNoise(null), fastNoise()] }
  for (const [name, encrypters] of Object.entries(pairs)) {
    it(name, async () => {
      for (const encrypter of encrypters) {
        nodes.push(await createLibp2p({ addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, transports: [tcp()], connectionEncrypters: [encrypter], streamMuxers: [yamux()] }))
      }
      await nodes[1].handle('/echo', stream => echo(stream))
      const stream = await nodes[0].dialProtocol(nodes[1].getMultiaddrs(), '/echo')
      const sent = [1, 65_519, 200_000].map(length => randomBytes(length))
      for (const bytes of sent) stream.send(bytes)
      const received = []
      for await (const chunk of stream) {
        received.push(chunk.subarray())
        if (Buffer.concat(received).length === 265_520) break
      }
      expect(Buffer.concat(received).equals(Buffer.concat(sent))).to.equal(true)
    })
  }
})
