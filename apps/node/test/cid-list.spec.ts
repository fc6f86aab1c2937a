import { expect } from 'chai'
import { readCidList } from '../src/input/cid-list.ts'
import { cidOf, failureOf, utf16be, utf16le } from './support.ts'

const [a, b, c] = ['a', 'b', 'c'].map(text => cidOf(text).toString())

async function read (content: string | Uint8Array, chunkBytes = Infinity) {
  const bytes = Buffer.from(content)
  async function * chunks () {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes)
  }
  const result = { cids: [] as string[], bad: [] as number[], notes: [] as number[] }
  for await (const batch of readCidList(chunks(), { onBadLine: line => result.bad.push(line), onNote: line => result.notes.push(line) })) {
    result.cids.push(...batch.map(String))
  }
  return result
}

describe('a list of CIDs', () => {
  const lists = {
    'no final newline': `${a}\n${b}`,
    CRLF: `${a}\r\n${b}\r\n`,
    'CR alone': `${a}\r${b}\r`,
    'a BOM': `\ufeff${a}\n${b}\n`,
    'a BOM in the middle, from joining files': `\ufeffcid\n${a}\n\ufeffcid\n${b}\n`,
    'UTF-16': utf16le(`\ufeff${a}\r\n${b}\r\n`),
    'big-endian UTF-16': utf16be(`\ufeff${a}\r\n${b}\r\n`),
    'UTF-16 with no BOM': utf16le(`${a}\n${b}\n`),
    'blank lines and comments': `# pins\n\n${a} # the first\n  \n// ${c}\n#${c}\n${b}\n,,\n`,
    'a header and more columns': `cid,size\n${a},1\n${b},2\n`,
    'a title above the header': `Pinned files\n\nName;CID\nRésumé;${a}\nb;${b}\n`,
    'quoted cells': `"name","cid"\n"x, ""y""","${a}"\n"#1","${b}"\n`,
    'a cell of several lines': `name,cid\n"one\n\n${c}",${a}\n5" disk,${b}\n`,
    'a stray zero byte': `name,cid\nx\0,${a}\ny,${b}\n`,
    'another CID in an earlier column': `parent\tcid\n${c}\t${a}\n${c}\t${b}\n`,
    'a name in a legacy code page': Buffer.from(`caf\xe9,${a}\nna\xefve,${b}\n`, 'latin1'),
    "Kubo's output": `added ${a} a.txt\n${b} recursive\n`,
    'a JSON array over several lines': `[\n  "${a}",\n  "${b}"\n]\n`,
    paths: `/ipfs/${a}\nipfs://${b.toUpperCase()}\n`
  }
  for (const [name, content] of Object.entries(lists)) {
    it(`may have ${name}, however it is cut into chunks`, async () => {
      for (const chunkBytes of [1, 7, Infinity]) expect(await read(content, chunkBytes)).to.deep.equal({ cids: [a, b], bad: [], notes: [] })
    })
  }

  it('names bad lines by number, and keeps the rest', async () => {
    expect(await read(`cid\r\n${a}\r\n\r\nnonsense\r\n${b}\r\n${c}x\r\n`, 1)).to.deep.equal({ cids: [a, b], bad: [4, 6], notes: [] })
  })

  it('says when it takes a first line for a header, and takes only one', async () => {
    expect(await read(`Hash Size\noops\n${a}\n`)).to.deep.equal({ cids: [a], bad: [2], notes: [1] })
  })

  it('takes no damaged CID for a header', async () => {
    expect(await read(`${a.slice(0, -1)}\n${b}\n`)).to.deep.equal({ cids: [b], bad: [1], notes: [] })
  })

  it('does not fall back from a damaged CID to another column', async () => {
    expect(await read(`${a}\n${b.slice(0, -1)},${c}\n`)).to.deep.include({ cids: [a], bad: [2] })
    expect(await read(`cid,parent\n,${c}\n`)).to.deep.include({ cids: [], bad: [2] })
  })

  it('names a quote that is never closed', async () => {
    expect(await read(`name,cid\nx,${a}\n"y,${b}\nz,${c}\n`)).to.deep.include({ cids: [a], bad: [3] })
  })

  it('says once that further CIDs on a line are left out', async () => {
    expect(await read(`${a} ${c}\n${b} ${c}\n`)).to.deep.equal({ cids: [a, b], bad: [], notes: [1] })
  })

  it('finds every line bad in a file with no CID', async () => {
    expect((await read('hello\n')).bad).to.deep.equal([1])
    expect((await read('x\n'.repeat(9))).bad).to.deep.equal([1, 2, 3, 4, 5, 6, 7, 8, 9])
  })

  it('gives up on a line without end', async () => {
    expect((await failureOf(read(`${a}\n${'x'.repeat(3e6)}`, 65536))).message).to.include('Line 2')
  })

  it('is read no further than it is used', async () => {
    let produced = 0
    async function * endless () {
      while (++produced) yield Buffer.from(`${a}\n`)
    }
    const list = readCidList(endless(), { onBadLine () {}, onNote () {} })
    await list.next()
    await list.next()
    expect(produced).to.equal(2)
  })
})
