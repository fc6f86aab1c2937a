import { setImmediate } from 'node:timers/promises'
import * as CarBufferWriter from '@ipld/car/buffer-writer'
import { expect } from 'chai'
import { storeCar } from '../src/storage/upload.ts'
import { cidOf, failureOf } from './support.ts'

describe('an upload', () => {
  it('is refused once a block is too large, before the rest has come', async () => {
    async function * endless () {
      yield * [CarBufferWriter.createWriter(new ArrayBuffer(100), { roots: [] }).close(), Uint8Array.of(0xff, 0xff, 0xff, 0x7f), cidOf('large').bytes]
      for (;;) yield new Uint8Array(2 ** 16)
    }
    expect((await failureOf(storeCar(endless(), expect.fail, () => {}, new AbortController().signal))).message).to.include('over 4 MiB')
  })

  it('has four large blocks under way while its thread is busy, and more while it waits', async () => {
    const car = CarBufferWriter.createWriter(new ArrayBuffer(25 * 2 ** 20), { roots: [] })
    for (let i = 0; i < 24; i++) car.write({ cid: cidOf(`block ${i}`), bytes: new Uint8Array(2 ** 20) })
    const bytes = car.close()
    async function * chunks () {
      for (let at = 0; at < bytes.length; at += 2 ** 20) yield bytes.subarray(at, at + 2 ** 20)
    }
    async function mostAtOnce (load) {
      let [running, most] = [0, 0]
      const put = async () => {
        most = Math.max(most, ++running)
        await setImmediate()
        running--
      }
      await storeCar(chunks(), put, () => {}, new AbortController().signal, () => load)
      return most
    }
    expect([await mostAtOnce(1), await mostAtOnce(0.5), await mostAtOnce(0)]).to.deep.equal([4, 8, 16])
  })
})
