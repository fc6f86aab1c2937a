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
})
