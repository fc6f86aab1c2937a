import { expect } from 'chai'
import { parseCoding, parseDuration, parseSize } from '../src/input/amounts.ts'

describe('amounts', () => {
  it('reads sizes in decimal and binary units', () => {
    const sizes = { '500MB': 5e8, '2 GiB': 2 ** 31, '1.5tb': 1.5e12, ' 20G ': 2e10, '64Mi': 2 ** 26, 4096: 4096, '1,500 MB': 1.5e9, '2\u00a0GB': 2e9 }
    for (const [text, bytes] of Object.entries(sizes)) expect(parseSize(text), text).to.equal(bytes)
  })

  it('guesses at no size', () => {
    for (const text of ['', 'GB', '-1GB', '1,5GB', '5 0MB', '1e9', '10%', '2 GiB free', '99999999PB']) expect(() => parseSize(text), text).to.throw(/not a size|too large/)
  })

  it('reads times only with a unit', () => {
    expect(['30s', '10m', '10 min', '1.5h', '2 days'].map(parseDuration)).to.deep.equal([30_000, 600_000, 600_000, 5_400_000, 172_800_000])
    for (const text of ['10', '500ms', '0s', '1 month']) expect(() => parseDuration(text), text).to.throw('not a time')
  })

  it('reads a coding', () => {
    expect(parseCoding('10 + 4')).to.deep.equal({ data: 10, parity: 4 })
    for (const text of ['4', '4/2', '4+']) expect(() => parseCoding(text), text).to.throw('not a coding')
  })
})
