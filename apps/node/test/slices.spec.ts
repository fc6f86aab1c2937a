import { expect } from 'chai'
import { slices } from '../src/slices.ts'

async function cut (items: number[], size: number) {
  const result: number[][] = []
  for await (const slice of slices((async function * () { yield * items })(), size)) result.push(await Array.fromAsync(slice))
  return result
}

describe('slices', () => {
  it('loses nothing at the cuts, and makes no empty slice', async () => {
    expect(await cut([1, 2, 3, 4, 5], 2)).to.deep.equal([[1, 2], [3, 4], [5]])
    expect(await cut([1, 2], 2)).to.deep.equal([[1, 2]])
    expect(await cut([], 2)).to.deep.equal([])
  })
})
