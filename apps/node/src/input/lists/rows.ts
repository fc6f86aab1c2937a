import { parse } from 'csv-parse/sync'
import { codeOf, quote } from '../../errors.ts'
import { whyNotCid } from '../cid.ts'
import { tidy } from '../text.ts'
import type { Piece } from '../text.ts'
import { IN_A_COMMENT, isComment, isEmpty, mentionsCid, namesCids, scan } from './findings.ts'
import type { Findings, ListReader } from './findings.ts'

/** A title and such may stand above a header. */
const MAX_HEADING_LINES = 5
const MAX_ROW_PIECES = 50
const SEPARATORS = ['\t', ',', ';', '|']

interface Row {
  line: number
  text: string
}

interface Column {
  separator: string
  index: number
  name: string
}

/** Undefined if the row ends within a quoted cell, which then goes on in the next line. */
function cellsOf (row: string, separators: string[]): string[] | undefined {
  if (separators.length === 1 && !row.includes('"')) return row.split(separators[0])
  try {
    return parse(row, { delimiter: separators, record_delimiter: '\r', relax_quotes: true, ltrim: true })[0] ?? []
  } catch (error) {
    if (codeOf(error) === 'CSV_QUOTE_NOT_CLOSED') return undefined
    // Such as text after an empty pair of quotes.
    return parse(row, { delimiter: separators, record_delimiter: '\r', quote: false })[0]
  }
}

const isBlank = (text: string): boolean => /^[\s,;|"'[\]]*$/.test(tidy(text))

/** Where a comment starts, if one follows a CID. Before the first CID, `#` is a part of a name. */
function endOfEntries (text: string): number {
  const marks = [...text.matchAll(/\s(?:#(?!\d)|\/\/)/g)].slice(0, 8)
  return marks.find(({ index }) => !isEmpty(scan(text.slice(0, index))))?.index ?? text.length
}

/** Reads CSV and plain text. If a header names the column of CIDs, only that is used. Otherwise every CID is. */
export class RowReader implements ListReader {
  /** Lines before the first CID. They are judged once it is known whether a header is among them. */
  #heading: Row[] | undefined = []
  #column?: Column
  /** The pieces so far of a row that has not ended. */
  #open: Piece[] = []
  /** What the rest of a long line is. */
  #rest?: 'comment' | 'entries'
  #notedHash = false
  readonly #findings: Findings

  constructor (findings: Findings) {
    this.#findings = findings
  }

  read (piece: Piece): void {
    const { line, text, endsLine } = piece
    const isLongList = !endsLine && this.#column === undefined
    const kind = this.#rest ?? (this.#open.length > 0 ? undefined : isComment(text) ? 'comment' : isLongList ? 'entries' : undefined)
    this.#rest = endsLine ? undefined : kind
    if (kind === 'comment') return this.#findings.leaveOut(line, text, IN_A_COMMENT)
    if (kind === 'entries') {
      this.#endHeading(text)
      return this.#findings.take(line, text)
    }

    this.#open.push(piece)
    const row = { line: this.#open[0].line, text: this.#open.map(({ text, endsLine }) => endsLine ? `${text}\n` : text).join('').replace(/\n$/, '') }
    const needsCells = this.#column !== undefined || row.text.includes('"')
    const cells = !endsLine ? undefined : needsCells ? cellsOf(row.text, this.#column === undefined ? SEPARATORS : [this.#column.separator]) : []
    if (cells !== undefined) {
      this.#open = []
      this.#readRow(row, cells)
    } else if (this.#open.length === MAX_ROW_PIECES) {
      this.#giveUpRow()
    }
  }

  end (): void {
    if (this.#open.length > 0) this.#giveUpRow()
    this.#endHeading(undefined)
  }

  #readRow (row: Row, cells: string[]): void {
    if (isBlank(row.text)) return
    if (this.#column === undefined) this.#readWords(row)
    else this.#readCell(row, cells, this.#column)
    if (this.#notedHash || this.#heading !== undefined || !/^#\D/.test(tidy(row.text)) || isEmpty(scan(row.text))) return
    this.#notedHash = true
    this.#findings.listener.onNote(row.line, 'It starts with # and has columns, so it was read as a row. To make it a comment, put a space after the #.')
  }

  #readWords ({ line, text }: Row): void {
    const end = endOfEntries(text)
    const found = scan(text.slice(0, end))
    if (!isEmpty(found)) {
      this.#endHeading(text)
      this.#findings.take(line, text.slice(0, end), found)
      if (end < text.length) this.#findings.leaveOut(line, text.slice(end), IN_A_COMMENT, found.cids)
    } else if (this.#heading !== undefined && !/[a-z\d]{30}/i.test(text)) {
      this.#addHeading(this.#heading, { line, text })
    } else if (!namesCids(text)) {
      this.#reject({ line, text })
    }
  }

  #readCell ({ line, text }: Row, cells: string[], { index, name }: Column): void {
    const cell = cells[index] ?? ''
    // Lists that were joined together repeat their header.
    if (namesCids(cell) && !mentionsCid(text)) return
    const end = endOfEntries(cell)
    const found = scan(cell.slice(0, end))
    if (isEmpty(found)) this.#findings.listener.onBadLine(line, isBlank(cell) ? `The column ${quote(name)} is empty.` : whyNotCid(tidy(cell)))
    this.#findings.take(line, cell.slice(0, end), found)
    const others = [cell.slice(end), ...cells.filter((_, at) => at !== index)].join(' ')
    this.#findings.leaveOut(line, others, `it is not in the column ${quote(name)}`, found.cids)
  }

  #reject ({ line, text }: Row): void {
    this.#findings.listener.onBadLine(line, whyNotCid(tidy(text)))
    this.#findings.take(line, text)
  }

  /** With no column to find, an open quote hides nothing. */
  #giveUpRow (): void {
    const pieces = this.#open.splice(0)
    if (this.#column === undefined) return pieces.forEach(piece => this.#readRow(piece, []))
    this.#findings.listener.onBadLine(pieces[0].line, `A quote is not closed, or the row has no end, so all up to line ${pieces.at(-1)?.line} was left out.`)
    for (const { line, text } of pieces) this.#findings.leaveOut(line, text, 'its row has no end')
  }

  #addHeading (heading: Row[], row: Row): void {
    for (const separator of SEPARATORS.filter(separator => row.text.includes(separator))) {
      const cells = cellsOf(row.text, [separator]) ?? []
      const index = cells.findIndex(namesCids)
      if (index >= 0) this.#column ??= { separator, index, name: tidy(cells[index]) }
    }
    if (this.#column !== undefined || namesCids(row.text)) this.#heading = undefined
    else if (heading.push(row) > MAX_HEADING_LINES) this.#endHeading(undefined)
  }

  /** No line named the column. The first may still be a header, and so may one with the first row's separator, and all above that. */
  #endHeading (firstRow: string | undefined): void {
    const heading = this.#heading ?? []
    this.#heading = undefined
    const headerAt = heading.findLastIndex(({ text }) => SEPARATORS.some(separator => text.includes(separator) && firstRow?.includes(separator)))
    for (const [at, row] of heading.entries()) {
      if (firstRow !== undefined && at <= Math.max(0, headerAt)) this.#findings.listener.onNote(row.line, 'It holds no CID, and was skipped as a header.')
      else this.#reject(row)
    }
  }
}
