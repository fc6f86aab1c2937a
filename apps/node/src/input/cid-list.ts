import type { CID } from 'multiformats/cid'
import { resemblesCid, tryCid, whyNotCid } from './cid.ts'
import { readLines, tidy } from './text.ts'

export interface ListListener {
  /** The line holds no usable CID, and was left out. */
  onBadLine(line: number, message: string): void
  /** The line was read in a way that the user should know of. */
  onNote(line: number, message: string): void
}

/** A title and such may stand above a header that names the CID column. */
const MAX_HEADING_LINES = 5
const MAX_CELL_LINES = 50
const CID_COLUMN = /^(?:ipfs[ _-]?)?cids?(?:[ _-]?v[01])?$/i
const SEPARATORS = ['\t', ',', ';', '|']

/** Splits a row as spreadsheets write it. Undefined if it ends within a quoted cell, which then goes on in the next line. */
function cellsOf (row: string, separator: string): string[] | undefined {
  const cells = ['']
  let state: 'bare' | 'quoted' | 'closed' = 'bare'
  for (const char of row) {
    if (char === '"' && (state !== 'bare' || cells[cells.length - 1].trim() === '')) {
      state = state === 'quoted' ? 'closed' : 'quoted'
    } else if (char === separator && state !== 'quoted') {
      state = 'bare'
      cells.push('')
    } else {
      cells[cells.length - 1] += char
    }
  }
  return state === 'quoted' ? undefined : cells
}

function wordsOf (text: string): string[] {
  return tidy(text).replace(/(?:^|\s)(?:#|\/\/).*/, '').split(/[\s,;|"'‘’“”[\]]+/).filter(word => word !== '')
}

interface Column {
  separator: string
  index: number
}

class ListParser {
  #line = 0
  /** Lines before the first CID. They are judged once it is known whether a header is among them. */
  #heading: Array<{ line: number, text: string }> | undefined = []
  #column?: Column
  /** The lines so far of a row whose quoted cell is still open. */
  #openRow: string[] = []
  #notedSecondCid = false
  readonly #listener: ListListener

  constructor (listener: ListListener) {
    this.#listener = listener
  }

  parse (row: string): CID | undefined {
    this.#line++
    const all = wordsOf(row)
    if (all.length === 0 && this.#openRow.length === 0) return undefined
    const words = this.#column === undefined ? all : this.#wordsInColumn(row, this.#column)
    if (words === undefined) return undefined

    for (const [index, word] of words.entries()) {
      const cid = tryCid(word)
      if (cid === undefined && !resemblesCid(word)) continue
      // A damaged CID ends the search too: a later column may hold some other CID.
      this.#endHeading(true)
      if (cid === undefined) this.#listener.onBadLine(this.#line, whyNotCid(word))
      else this.#noteSecondCid(words.slice(index + 1))
      return cid
    }

    if (this.#heading !== undefined) this.#addHeading(this.#heading, row, all)
    // Lists that were joined together repeat their header.
    else if (words.length > 0 && CID_COLUMN.test(words.join(' '))) return undefined
    else this.#listener.onBadLine(this.#line, words.length === 0 ? 'The CID column is empty.' : whyNotCid(words.join(' ')))
    return undefined
  }

  end (): void {
    this.#endHeading(false)
    if (this.#openRow.length > 0) this.#dropOpenRow()
  }

  #wordsInColumn (row: string, { separator, index }: Column): string[] | undefined {
    this.#openRow.push(row)
    const cells = cellsOf(this.#openRow.join(' '), separator)
    if (cells !== undefined) this.#openRow = []
    else if (this.#openRow.length === MAX_CELL_LINES) this.#dropOpenRow()
    return cells && wordsOf(cells[index] ?? '')
  }

  #dropOpenRow (): void {
    this.#listener.onBadLine(this.#line - this.#openRow.length + 1, `A quote is not closed, so all up to line ${this.#line} was left out.`)
    this.#openRow = []
  }

  /** No line named the CID column. The first may still be a header, if CIDs follow. */
  #endHeading (cidsFollow: boolean): void {
    for (const [index, { line, text }] of this.#heading?.entries() ?? []) {
      if (index === 0 && cidsFollow) this.#listener.onNote(line, 'It holds no CID, and was skipped as a header.')
      else this.#listener.onBadLine(line, whyNotCid(text))
    }
    this.#heading = undefined
  }

  #addHeading (heading: Array<{ line: number, text: string }>, row: string, words: string[]): void {
    for (const separator of SEPARATORS.filter(separator => row.includes(separator))) {
      const index = cellsOf(row, separator)?.findIndex(cell => CID_COLUMN.test(tidy(cell))) ?? -1
      if (index >= 0) this.#column ??= { separator, index }
    }
    if (this.#column !== undefined || (words.length === 1 && CID_COLUMN.test(words[0]))) {
      this.#heading = undefined
    } else if (heading.push({ line: this.#line, text: tidy(row) }) > MAX_HEADING_LINES) {
      this.#endHeading(false)
    }
  }

  #noteSecondCid (words: string[]): void {
    if (this.#notedSecondCid || !words.some(word => resemblesCid(word))) return
    this.#notedSecondCid = true
    this.#listener.onNote(this.#line, 'It holds more than one CID. Only the first of each line is used.')
  }
}

/** The CIDs of a list, one to a line, as many at a time as have arrived. */
export async function * readCidList (chunks: AsyncIterable<Uint8Array>, listener: ListListener): AsyncGenerator<CID[]> {
  const parser = new ListParser(listener)
  for await (const rows of readLines(chunks)) {
    const cids = rows.flatMap(row => parser.parse(row) ?? [])
    if (cids.length > 0) yield cids
  }
  parser.end()
}
