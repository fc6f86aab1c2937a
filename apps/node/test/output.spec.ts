import { execFileSync } from 'node:child_process'
import { shellWord } from '../src/format.ts'
import { expect } from 'chai'
import { columns, plain, plainLines } from '../src/cli/output.ts'
import { formatBytes, formatDuration, formatPercent, plural } from '../src/format.ts'

describe('output', () => {
  const hostile = 'a\x1b[2J\x9b1m\r\n\u202eb'

  it('shows control characters instead of sending them', () => {
    expect(plain(hostile)).to.equal('a\\u001b[2J\\u009b1m\\u000d\\u000a\\u202eb')
    expect(plainLines('größe\t日本\n\x07')).to.equal('größe\t日本\n\\u0007')
    expect(columns([[hostile, 'x']])[0]).to.match(/^[ -~]+$/)
  })

  it('escapes JSON without changing its value', () => {
    expect(JSON.parse(plain(JSON.stringify(hostile)))).to.equal(hostile)
  })

  it('quotes words so that a shell gives them back', () => {
    for (const word of ['plain', 'two words', "it's", '$HOME', '{"a":1}', '']) {
      expect(execFileSync('sh', ['-c', `printf '%s' ${shellWord(word)}`], { encoding: 'utf8' })).to.equal(word)
    }
  })

  it('rounds figures for reading', () => {
    expect([0.42, 9.97, 999.7, 90_000, 7_200_000].map(formatDuration)).to.deep.equal(['0.4 ms', '10 ms', '1 s', '90 s', '2 h'])
    expect([0, 1234, 5e9].map(formatBytes)).to.deep.equal(['0 B', '1.23 kB', '5 GB'])
    expect([0, 0.00123, 0.5, 12].map(formatPercent)).to.deep.equal(['0%', '0.12%', '50%', '1,200%'])
    expect([plural(1, 'key'), plural(1e6, 'key')]).to.deep.equal(['1 key', '1,000,000 keys'])
  })
})
