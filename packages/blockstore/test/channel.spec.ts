import { streamPair } from '@libp2p/utils'
import { expect } from 'chai'
import { Channel } from '../src/libp2p/channel.ts'

describe('a channel', () => {
  it('gives up on a peer that says nothing', async () => {
    const [near] = await streamPair()
    const error = await new Channel(near, 100, 20).request(Uint8Array.of(1)).catch(error => error)
    expect(error.name).to.equal('TimeoutError')
  })

  it('shows signs of life during a slow request, and none of them passes for the reply', async () => {
    const [near, far] = await streamPair()
    const heardThrice = Promise.withResolvers()
    let signs = 0
    near.addEventListener('message', () => ++signs === 3 && heardThrice.resolve())
    const served = new Channel(far, 100, 20).serve(async request => await heardThrice.promise.then(() => request.toReversed()))
    const channel = new Channel(near, 100)
    expect([...await channel.request(Uint8Array.of(1, 2))]).to.deep.equal([2, 1])
    expect([...await channel.request(Uint8Array.of(3, 4))]).to.deep.equal([4, 3])
    await near.close()
    await served
  })
})
