import { expect } from 'chai'
import fc from 'fast-check'
import { readCidList } from '../src/input/cid-list.ts'
import { cidOf, failureOf, utf16be, utf16le } from './support.ts'

const [a, b, c] = ['a', 'b', 'c'].map(text => cidOf(text).toString())

async function read (content: string | Uint8Array, chunkBytes = Infinity) {
  const bytes = Buffer.from(content)
  async function * chunks () {
    for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes)
  }
  const result = { cids: [] as string[], bad: [] as number[], notes: [] as number[], leftOut: [] as string[] }
  const listener = { onBadLine: line => result.bad.push(line), onNote: line => result.notes.push(line), onLeftOut: (_line, cid) => result.leftOut.push(cid) }
  for await (const batch of readCidList(chunks(), listener)) {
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
    'blank lines and comments': `# pins\n\n${a} # the first\n  \n// more\n#pins, again\n${b}\n,,\n`,
    'a header and more columns': `cid,size\n${a},1\n${b},2\n`,
    'a title above the header': `Pinned files\n\nName;CID\nRésumé;${a}\nb;${b}\n`,
    'quoted cells': `"name","cid"\n"x, ""y""","${a}"\n"#1","${b}"\n`,
    'a cell of several lines': `name,cid\n"one\n\ntwo",${a}\n5" disk,${b}\n`,
    'a stray zero byte': `name,cid\nx\0,${a}\ny,${b}\n`,
    'a name in a legacy code page': Buffer.from(`caf\xe9,${a}\nna\xefve,${b}\n`, 'latin1'),
    "Kubo's output": `added ${a} a.txt\n${b} recursive\n`,
    'a JSON array over several lines': `[\n  "${a}",\n  "${b}"\n]\n`,
    paths: `/ipfs/${a}\nipfs://${b.toUpperCase()}\n`,
    'a path after a bare CID': `${a}/index.html\n${b}/a folder/#1.png\n`,
    'several on a line': `${a},${b}\n`,
    'rows that start with a number sign': `token,cid\n#1,${a}\n#2,${b}\n`,
    'such rows and no header': `#1 ${a}\n#2\t${b}\n`,
    'a number sign as a heading': `#,name,cid\n1,x,${a}\n2,y,${b}\n`,
    'a number sign in a name': `Name,IPFS Hash\nApe #1,${a}\nApe # 2,${b}\n`,
    'that with no header': `Ape # 1,${a}\nC# // notes;${b}\n`,
    'an open quote and no header': `"one, two",${a}\n"three,${b}\n`,
    'the same CID in a link beside it': `cid,link\n${a},https://${a}.ipfs.example/\n${b},ipfs://${cidOf('b').toV0()}\n`,
    'a name that starts like a CID': `added ${a} bagels_and_cream_cheese_recipe_v2\nadded ${b} ipfs/readme\n`,
    'a number in brackets': `[1] ${a}\n[2] ${b}\n`,
    "Python's quotes": `['${a}', '${b}']`,
    'a JSON array on one line': JSON.stringify([a, b]),
    'a comma at the end of a JSON array': `["${a}", "${b}",\n]`,
    'CIDs as the keys of JSON': JSON.stringify({ Keys: { [a]: { Type: 'recursive', Name: '' }, [b]: { Type: 'indirect', Name: '#2' } } }),
    'pretty JSON': JSON.stringify({ count: 2, results: [a, b].map(cid => ({ status: 'pinned', pin: { cid, name: 'x #1' } })) }, null, 2),
    'JSON in UTF-16': utf16le(`\ufeff\r\n${JSON.stringify({ pins: [a, b] }, null, '\t')}`),
    'escapes in JSON': `[{"uri":"ipfs:\\/\\/${a}"},{"uri":"\\u0062${b.slice(1)}"}]`,
    "DAG-JSON's links": JSON.stringify([{ Cid: { '/': a } }, { '/': b }]),
    'comments round and in JSON': `// pins\n\`\`\`json\n{\n  // two\n  "cids": ["${a}", "${b}"]\n}\n\`\`\`\n`,
    'colours and emphasis': `\x1b[32m${a}\x1b[0m\n**${b}**\n`,
    NDJSON: `{"name":"Ape #1","cid":"${a}"}\n\n\ufeff{"Ref":"${b}","Err":""}\n`
  }
  for (const [name, content] of Object.entries(lists)) {
    it(`may have ${name}, however it is cut into chunks`, async () => {
      for (const chunkBytes of [1, 7, Infinity]) expect(await read(content, chunkBytes)).to.deep.equal({ cids: [a, b], bad: [], notes: [], leftOut: [] })
    })
  }

  const withAnother = {
    'a comment': `${a}\n# was ${c}\n${b}`,
    'a comment with no space': `#${c}\n${a}\n${b}`,
    'a row that is commented out': `name,cid\nx,${a}\n# y,${c}\nz,${b}`,
    'a comment after a CID': `${a} // replaces ${c}\n${b}`,
    'another column': `parent\tcid\n${c}\t${a}\n\t${b}\n`,
    'a cell of several lines': `name,cid\n"one\n\n${c}",${a}\ntwo,${b}\n`,
    "a file's name": `added ${a} ${c}.car\n${b}`,
    'a path': `${a}/${c}\n${b}`,
    'an earlier field': JSON.stringify([{ parent: c, cid: a }, { cid: b }]),
    'an inner object': JSON.stringify({ meta: { sources: [c] }, cids: [a, b] })
  }
  for (const [place, content] of Object.entries(withAnother)) {
    it(`leaves out a CID in ${place}, and names it`, async () => {
      expect(await read(content, 5)).to.deep.equal({ cids: [a, b], bad: [], notes: [], leftOut: [c] })
    })
  }

  it('never loses a CID without a word, whatever stands round it', async () => {
    const glue = fc.constantFrom(',', ';', '\t', ' ', '\n', '\n', '"', '""', '#', '#1', '# ', '//', '/', '{', '}', '[', ']', ':', '.', ' cid ', '"cid":', ' x ', '\\\\')
    const start = fc.constantFrom('', 'cid,name\n', 'name;cid\n', '["', '{"', '{"cid":"', '{"a":"')
    await fc.assert(fc.asyncProperty(start, fc.array(fc.array(glue, { minLength: 1, maxLength: 4 }), { maxLength: 6 }), async (start, gaps) => {
      const cids = gaps.map((_, i) => cidOf(`${i}`).toString())
      const { cids: taken, leftOut } = await read(start + gaps.map((gap, i) => cids[i] + gap.join('')).join(''))
      expect([...taken, ...leftOut]).to.include.members(cids)
    }), { seed: 1, numRuns: 3000 })
  })

  it('takes a line that starts with a tag for a row', async () => {
    expect(await read(`tag,cid\n#cats,${a}\n#dogs,${b}\n`)).to.deep.include({ cids: [a, b], bad: [] })
  })

  it('takes a title above a header that names no column', async () => {
    expect(await read(`Export\nName,Link\nx,${a}\n`)).to.deep.include({ cids: [a], bad: [], notes: [1, 2] })
  })

  it('names JSON that is broken, cut short or wrong, and keeps each whole CID once', async () => {
    expect(await read(`{"cid":"${a}"}\n{"cid":"${b}" oops}\n{"cid":"${c}"}`)).to.deep.include({ cids: [a, b, c], bad: [2] })
    expect(await read(`[\n"${a}"\n"${b}",\n"${c}"]`)).to.deep.include({ cids: [a, b, c], bad: [3] })
    expect(await read(`{"pins":[\n"${a}",\n"${b}"`)).to.deep.include({ cids: [a, b], bad: [3] })
    expect(await read(`{"cid":null}\n{"cid":"${a}x"}\n{"name":"none"}\n["${b}","no"]\n{}\n[]`)).to.deep.include({ cids: [b], bad: [1, 2, 3, 4] })
    expect((await read('['.repeat(1000))).bad).to.deep.equal([1])
  })

  it('takes the end of a long line of JSON for no comment', async () => {
    const start = `{"name":"${'x'.repeat(70_000)} #`
    expect(await read(`${start} y","cid":"${a}"}`, start.length)).to.deep.equal({ cids: [a], bad: [], notes: [], leftOut: [] })
  })

  it('may be one line of megabytes, which is not held whole', async () => {
    const cids = Array.from({ length: 20_000 }, (_, i) => cidOf(`${i}`).toString())
    for (const content of [cids.join(','), JSON.stringify({ Keys: Object.fromEntries(cids.map(cid => [cid, { Name: 'a # b' }])) })]) {
      expect(await read(content, 65_536)).to.deep.equal({ cids, bad: [], notes: [], leftOut: [] })
    }
  })

  it('names bad lines by number, and keeps the rest', async () => {
    expect(await read(`cid\r\n${a}\r\n\r\nnonsense\r\n${b}\r\n${c}x\r\n`, 1)).to.deep.equal({ cids: [a, b], bad: [4, 6], notes: [], leftOut: [] })
  })

  it('names each line that it skips above the first CID', async () => {
    expect(await read(`Hash Size\noops\n${a}\n`)).to.deep.equal({ cids: [a], bad: [], notes: [1, 2], leftOut: [] })
  })

  it('takes no damaged CID for a header', async () => {
    for (const damaged of [a.slice(0, -1), a.slice(3), `${cidOf('a').toV0()}`.slice(1)]) {
      expect(await read(`${damaged}\n${b}\n`)).to.deep.equal({ cids: [b], bad: [1], notes: [], leftOut: [] })
    }
  })

  it('names a damaged CID beside a whole one, and does not fall back to another column', async () => {
    expect(await read(`${a}\n${b.slice(0, -1)},${c}\n`)).to.deep.include({ cids: [a, c], bad: [2] })
    expect(await read(`cid,parent\n,${c}\n`)).to.deep.include({ cids: [], bad: [2], leftOut: [c] })
  })

  it('names a quote that is never closed', async () => {
    expect(await read(`name,cid\nx,${a}\n"y,${b}\nz,${c}\n`)).to.deep.include({ cids: [a], bad: [3], leftOut: [b, c] })
  })

  it('finds every line bad in a file with no CID', async () => {
    expect((await read('hello\n')).bad).to.deep.equal([1])
    expect((await read('x\n'.repeat(9))).bad).to.deep.equal([1, 2, 3, 4, 5, 6, 7, 8, 9])
  })

  it('gives up on a line without end', async () => {
    expect((await failureOf(read(`${a}\n${'x'.repeat(3e6)}`, 65536))).message).to.include('Line 2')
  })

  it('is read little further than it is used', async () => {
    let produced = 0
    async function * endless () {
      while (++produced) yield Buffer.from(`${a}\n`)
    }
    const list = readCidList(endless(), { onBadLine () {}, onNote () {}, onLeftOut () {} })
    await list.next()
    await list.next()
    await list.return()
    expect(produced).to.be.below(10_000)
  })
})
