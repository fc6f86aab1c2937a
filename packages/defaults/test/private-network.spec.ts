import { randomBytes } from 'node:crypto'
import { preSharedKey } from '@libp2p/pnet'
import { byteStream, multiaddrConnectionPair } from '@libp2p/utils'
import { expect } from 'chai'
import { privateNetwork } from '../src/private-network.ts'

describe('a private network', () => {
  const psk = Buffer.from(`/key/swarm/psk/1.0.0/\r\n/base16/\r\n${'ab'.repeat(32)}\r\n`)

  async function connect (theirs) {
    const [left, right] = multiaddrConnectionPair({ delay: 0 })
    return (await Promise.all([privateNetwork(psk)().protect(left), theirs().protect(right)])).map(connection => byteStream(connection))
  }

  async function carries ([from, to], length) {
    const sent = randomBytes(length)
    const [received] = await Promise.all([to.read({ bytes: length }), from.write(sent)])
    expect(sent.equals(received.subarray())).to.equal(true)
  }

  it("speaks with libp2p's own, in pieces of any length", async () => {
    const ends = await connect(preSharedKey({ psk }))
    for (const length of [1, 62, 1, 64, 65, 5000]) for (const way of [ends, ends.toReversed()]) await carries(way, length)
  })

  it("carries large writes on many connections, where libp2p's own runs out of memory", async () => {
    const pairs = await Promise.all(Array.from({ length: 80 }, async () => await connect(privateNetwork(psk))))
    for (const ends of pairs) await carries(ends, 2 ** 20)
  })

  it('names what a key should look like', () => {
    expect(() => privateNetwork(Buffer.from('secret'))).to.throw('64 hex digits')
  })
})
