import { finished } from 'node:stream/promises'
import { parse } from 'csv-parse'
import { quote } from '../../errors.ts'
import { whyNotCid } from '../cid.ts'
import { MAX_LINE_CHARS, tidy } from '../text.ts'
import { IN_A_COMMENT, isComment, mentionsCid, namesCids } from './findings.ts'
import type { Piece } from '../text.ts'
import type { Findings, ListReader } from './findings.ts'
import type { Parser } from 'csv-parse'

const SEPARATORS = ['\t', ',', ';', '|']
/** A title and such may stand above the first CID. */
const MAX_HEADING_LINES = 6

const isBlank = (text: string): boolean => /^[\s,;|"'[\]]*$/.test(tidy(text))

/** The rows of CSV below a header that names the column of CIDs. */
class Column implements ListReader {
  readonly #parser: Parser
  /** The lines of the row that has not ended yet. */
  #open: Piece[] = []
  readonly #findings: Findings

  constructor (findings: Findings, delimiter: string, index: number, name: string) {
    this.#findings = findings
    const onRow = (cells: string[]): null => {
      const [{ line }] = this.#open.splice(0)
      const cell = cells[index] ?? ''
      // Lists that were joined together repeat their header.
      const isEntry = !namesCids(cell) && !cells.every(isBlank)
      const taken = isEntry ? findings.take(line, cell, isBlank(cell) ? `The column ${quote(name)} is empty.` : whyNotCid(tidy(cell))) : []
      findings.leaveOut(line, cells.toSpliced(index, 1).join(' '), `it is not in the column ${quote(name)}`, taken)
      return null
    }
    // The parser gives a row only once it has seen some of the next, so each line ends with a few blank ones.
    const options = { delimiter, record_delimiter: '\n', relax_quotes: true, relax_column_count: true, skip_empty_lines: true, max_record_size: MAX_LINE_CHARS }
    this.#parser = parse({ ...options, ltrim: true, on_record: onRow }).on('error', () => {}).resume()
  }

  read (piece: Piece): void {
    const { line, text, endsLine } = piece
    if (this.#parser.errored !== null) return this.#findings.leaveOut(line, text, 'it follows a row that has no end')
    if (this.#open.length === 0 && (isComment(text) || isBlank(text))) return this.#findings.leaveOut(line, text, IN_A_COMMENT)
    this.#open.push(piece)
    this.#parser.write(endsLine ? `${text}\n\n\n\n\n` : text)
  }

  async end (): Promise<void> {
    await finished(this.#parser.end()).catch(() => {})
    if (this.#open.length > 0) this.#findings.listener.onBadLine(this.#open[0].line, 'A quote is not closed or is out of place, so all from here on was left out.')
    for (const { line, text } of this.#open) this.#findings.leaveOut(line, text, 'its row has no end')
  }
}

/** Reads plain text, until a header shows it to be CSV with a column of CIDs. */
export class RowReader implements ListReader {
  /** The lines above the first CID. */
  #heading: Piece[] | undefined = []
  #column: Column | undefined
  readonly #findings: Findings

  constructor (findings: Findings) {
    this.#findings = findings
  }

  read (piece: Piece): void {
    const { line, text } = piece
    if (this.#column !== undefined) return this.#column.read(piece)
    if (isComment(text) || isBlank(text)) return this.#findings.leaveOut(line, text, IN_A_COMMENT)
    if (this.#heading !== undefined && !/[a-z\d]{30}/i.test(text) && !mentionsCid(text)) return this.#readHeading(this.#heading, piece)
    for (const above of this.#heading ?? []) this.#findings.listener.onNote(above.line, 'It holds no CID, and was skipped as a header.')
    this.#heading = undefined
    if (!namesCids(text)) this.#findings.take(line, text, whyNotCid(tidy(text)))
  }

  async end (): Promise<void> {
    this.#rejectHeading()
    await this.#column?.end()
  }

  #readHeading (heading: Piece[], piece: Piece): void {
    for (const separator of SEPARATORS.filter(separator => piece.text.includes(separator))) {
      // A quoted name may hold the separator.
      const names = piece.text.replace(/"[^"]*"/g, name => name.replaceAll(separator, ' ')).split(separator)
      const index = names.findIndex(namesCids)
      if (index >= 0) this.#column ??= new Column(this.#findings, separator, index, tidy(names[index]).replaceAll('"', ''))
    }
    if (this.#column !== undefined || namesCids(piece.text)) this.#heading = undefined
    else if (heading.push(piece) > MAX_HEADING_LINES) this.#rejectHeading()
  }

  #rejectHeading (): void {
    for (const { line, text } of this.#heading ?? []) this.#findings.listener.onBadLine(line, whyNotCid(tidy(text)))
    this.#heading = undefined
  }
}
