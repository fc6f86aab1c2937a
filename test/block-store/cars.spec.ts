import { randomBytes } from 'node:crypto'
import { existsSync, readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { CarBufferReader } from '@ipld/car/buffer-reader'
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import { expect } from 'chai'
import * as raw from 'multiformats/codecs/raw'
import { blockOf, carOf } from '../support/cars.ts'
import { succeeds } from '../support/daemons.ts'
import { CHUNK, twoHosts } from '../support/two-hosts.ts'

describe('CARs', function () {
  this.timeout(300_000)
  const { hosts, fileOf, folderOf, unused, add, json, reads } = twoHosts()
  const importing = async (input, ...args) => await hosts[0].start(['import', '-', ...args], { input }).finished
  const cidsIn = car => CarBufferReader.fromBytes(car).blocks().map(({ cid }) => `${cid}`)

  async function dag () {
    const leaf = await blockOf(raw, randomBytes(100))
    const middle = await blockOf(dagJson, { leaf: leaf.cid })
    return [await blockOf(dagCbor, { deep: [{ middle: middle.cid }], again: leaf.cid }), middle, leaf]
  }

  it('carry a folder out of the store and back, with its CID', async () => {
    const large = randomBytes(3 * CHUNK)
    const cid = await add(folderOf({ 'in/large': large, copy: large, empty: '' }))
    const output = `${unused()}.car`
    await json('export', 'folder', '--output', output)
    expect((await succeeds(hosts[1].run('export', cid))).bytes.equals(readFileSync(output))).to.equal(true)
    expect(cidsIn(readFileSync(output))).to.have.length(7).and.to.have.property('0', cid)
    await json('rm', cid)
    expect((await json('import', output)).files[0]).to.include({ cid, name: 'out', isFolder: true, state: 'whole' })
    await reads('out/in/large', large)
  })

  it('list each root, follow the links of dag-cbor and dag-json, and say what no root leads to', async () => {
    const [first, second, stray] = [await dag(), await dag(), await blockOf(raw, randomBytes(9))]
    const { stdout, stderr } = await succeeds(importing(carOf([first[0].cid, second[0].cid], [stray, ...first, ...second].reverse()), '--name', 'two'))
    expect([stdout, stderr]).to.deep.equal([`${first[0].cid}\n${second[0].cid}\n`, 'Left out 1 block that no root of the CAR leads to.\n'])
    await json('rm', 'two-1')
    expect(cidsIn((await succeeds(hosts[1].run('export', 'two-2'))).bytes)).to.have.members(second.map(({ cid }) => `${cid}`))
    for (const { cid } of [stray, first[2]]) expect((await hosts[0].run('cat', `${cid}`)).stderr).to.include('not in the store')
  })

  it('may be of version 2, with padding and an index', async () => {
    const blocks = await dag()
    const [inner, header] = [carOf([blocks[0].cid], blocks), Buffer.alloc(45)]
    ;[56, inner.length, 56 + inner.length].forEach((value, at) => header.writeBigUInt64LE(BigInt(value), 16 + 8 * at))
    const car = Buffer.concat([Buffer.from('0aa16776657273696f6e02', 'hex'), header, inner, randomBytes(2 * CHUNK)])
    expect((await json('import', fileOf(car))).files[0]).to.include({ cid: `${blocks[0].cid}`, state: 'whole' })
  })

  it('that are cut, damaged or incomplete are named, and list nothing', async () => {
    const [blocks, sound] = [await dag(), await dag()]
    const [root, middle, leaf] = blocks
    const [whole, before] = [carOf([root.cid], blocks), await json('ls')]
    for (const [car, cause] of [
      [whole.subarray(0, -3), `cut short or damaged after the block ${middle.cid}`],
      [carOf([root.cid], [root, middle, { ...leaf, bytes: randomBytes(100) }]), `do not hash to the CID ${leaf.cid}`],
      [carOf([sound[0].cid, root.cid], [...sound, root, middle]), `lacks 1 of its blocks, such as ${leaf.cid}`],
      [carOf([root.cid], [leaf]), `The root ${root.cid} is not among the blocks`],
      [carOf([], blocks), 'names no root'],
      [gzipSync(whole), 'does not start as a CAR does'],
      [Buffer.alloc(0), 'The CAR is empty']
    ]) {
      const { code, stdout, stderr } = await importing(car)
      expect(stderr).to.include(cause)
      expect([code === 0, stdout]).to.deep.equal([false, ''])
    }
    expect(await json('ls')).to.deep.equal(before)
    const output = unused()
    expect(await hosts[0].run('export', `${root.cid}`, '--output', output)).to.include({ code: 1 })
    expect(existsSync(output)).to.equal(false)
  })
})
