import { expect } from 'chai'
import { readPinList } from '../src/input/pin-list.ts'
import { cidOf, failureOf } from './support.ts'

describe('a list of pins', () => {
  const [a, b, c] = ['a', 'b', 'c'].map(name => `${cidOf(name)}`)
  const listener = { onBadLine: expect.fail, onLeftOut: expect.fail, onNote: expect.fail }
  const read = async (text, encoding = 'utf8') =>
    (await Array.fromAsync(readPinList([Buffer.from(text, encoding)], listener))).flat().map(({ cid, name = '' }) => `${cid} ${name}`.trim())

  it("is Kubo's, without the blocks below each pin, also as PowerShell saves it", async () => {
    const text = `${a} recursive my 👩‍💻\r\n${b} indirect through ${a}\r\n\x1b[1m${b} indirect\x1b[0m\r\n${c} direct \r\n`
    for (const encoding of ['utf8', 'utf16le']) expect(await read(`\ufeff${text}`, encoding)).to.deep.equal([`${a} my 👩‍💻`, c])
  })

  it("is ipfs-cluster's", async () => {
    const rest = 'Repl. Factor: -1 | Allocations: [everywhere] | Recursive | Metadata: no | Exp: ∞ | Added: 2027-01-01 10:00:00'
    expect(await read(`${a} | photos | PIN | ${rest}\n${b} |  | PIN | ${rest}\n${c} | part | SHARD-PIN | ${rest}\n`)).to.deep.equal([`${a} photos`, b])
  })

  it('is any other list of CIDs, but no JSON that has the blocks below each pin', async () => {
    expect(await read(`{"Keys":{"${a}":{"Type":"recursive"}}}`)).to.deep.equal([a])
    expect((await failureOf(read(`{"Keys":{"${a}":{"Type":"indirect"}}}`))).message).to.include('--type recursive')
  })
})
