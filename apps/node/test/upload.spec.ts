import * as CarBufferWriter from '@ipld/car/buffer-writer'
import { expect } from 'chai'
import { importByteStream } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { storeUpload } from '../src/storage/upload.ts'
import { cidOf, failureOf } from './support.ts'

function carOf (blocks, roots = []) {
  const writer = CarBufferWriter.createWriter(new ArrayBuffer(10_000), { roots })
  for (const block of blocks) writer.write(block)
  return writer.close()
}

async function upload (chunks) {
  const stored = []
  async function * body () { yield * chunks }
  const { cid, ...root } = await storeUpload(body(), async block => { stored.push(block) }, new AbortController().signal)
  return { cid: cid.toString(), ...root, blocks: stored.length }
}

describe('an upload', () => {
  const blocks = []
  let root

  before(async () => {
    const store = { put: (cid, bytes) => blocks.push({ cid, bytes }) }
    root = (await importByteStream([Buffer.from('in three blocks')], store, { chunker: fixedSize({ chunkSize: 5 }) })).cid
  })

  it('is a CAR that names its root, or ends with it', async () => {
    for (const car of [carOf(blocks), carOf(blocks.toReversed(), [root])]) {
      expect(await upload([car])).to.deep.equal({ cid: root.toString(), size: 15, isFolder: false, blocks: 4 })
    }
  })

  it('is refused with the cause', async () => {
    function * endless () {
      yield * [carOf([]), Uint8Array.of(0xff, 0xff, 0xff, 0x7f), root.bytes]
      for (;;) yield new Uint8Array(2 ** 16)
    }
    for (const [chunks, cause] of [
      [[carOf(blocks).subarray(0, -3)], 'cannot be read as a CAR'],
      [[Buffer.from('not a CAR')], 'cannot be read as a CAR'],
      [[carOf(blocks, [cidOf('another')])], 'lacks its root'],
      [[carOf(blocks, [root, blocks[0].cid])], 'several roots'],
      [endless(), 'over 4 MiB']
    ]) expect((await failureOf(upload(chunks))).message).to.include(cause)
  })
})
