import { yamux } from '@libp2p/yamux'
import { multiaddrConnectionPair } from '@libp2p/utils'
import { expect } from 'chai'
import { Channel } from '../src/channel.ts'
import { spareWindowUpdates } from '../src/yamux-window.ts'

/** Two channels on one yamux stream, and the number of writes that the reading end has made since it opened. */
async function connected (windowBytes) {
  const [near, far] = multiaddrConnectionPair({ delay: 0 })
  const [ours, theirs] = [near, far].map(end => yamux({ enableKeepAlive: false })().createStreamMuxer(end))
  const accepted = new Promise(resolve => theirs.addEventListener('stream', ({ detail }) => resolve(detail)))
  const sender = new Channel(await ours.createStream(), 65_536)
  const receiver = new Channel(await accepted, 2 ** 20)
  if (windowBytes !== undefined) spareWindowUpdates(receiver.stream, windowBytes)
  const counts = { writes: 0 }
  const send = far.send.bind(far)
  far.send = data => {
    counts.writes++
    return send(data)
  }
  return { sender, receiver, counts }
}

/** Sends each frame when the one before has arrived. */
async function pass (frames: number, bytes: number, windowBytes?: number) {
  const { sender, receiver, counts } = await connected(windowBytes)
  let arrived
  receiver.read(frame => arrived(frame.length))
  for (let i = 0; i < frames; i++) {
    expect(await new Promise(resolve => {
      arrived = resolve
      sender.write(new Uint8Array(bytes))
    })).to.equal(bytes)
  }
  const { writes } = counts
  for (const channel of [sender, receiver]) channel.abort(new Error('the test is over'))
  return writes
}

describe("a channel's window updates", () => {
  it('are saved up over small frames', async () => {
    expect(await pass(100, 499)).to.equal(3)
  })

  it('keep a sender going for many windows', async () => {
    expect(await pass(100, 60_000)).to.be.at.least(100)
  })

  it('come once for two large frames, where the window is widened for them', async () => {
    expect(await pass(20, 270_000)).to.be.at.least(20)
    expect(await pass(20, 270_000, 640 * 1024)).to.be.within(10, 12)
  })
})
