// One rule for every form of list: where a column or a field is named for CIDs, only that is used. Otherwise every CID is.
import { decodeChunks } from './decoding.ts'
import { Findings, IN_A_COMMENT, isComment } from './lists/findings.ts'
import { JsonReader } from './lists/json.ts'
import { RowReader } from './lists/rows.ts'
import { readPieces, tidy } from './text.ts'
import type { ListListener, ListReader } from './lists/findings.ts'
import type { CID } from 'multiformats/cid'

/** A whole list may stand on one line. Past this, a line is read in pieces. */
const LONG_LINE_CHARS = 1 << 16
/** Not every line that starts with a bracket is JSON: `[1] bafy...` is a row. */
const JSON_START = /^(?:\{\s*(?:["}]|$)|\[\s*(?:["{[\]]|$))/

/** Between two CIDs, and never within one. */
function cutAt (unended: string): number {
  return unended.length < LONG_LINE_CHARS ? 0 : Math.max(0, ...[...' \t,;|'].map(separator => unended.lastIndexOf(separator)))
}

/** Zero bytes, DOS's end of file, and the byte-order marks of files that were joined together mean nothing in a list. */
async function * withoutFillers (texts: AsyncIterable<string>): AsyncGenerator<string> {
  // eslint-disable-next-line no-control-regex
  for await (const text of texts) yield text.replace(/[\0\x1a\ufeff]/g, '')
}

/** The CIDs of a list in JSON, CSV or plain text, as many at a time as have arrived. The listener hears of every other CID in it, but on lines that `intercept` takes. */
export async function * readCidList (chunks: AsyncIterable<Uint8Array>, listener: ListListener, intercept?: (line: string) => boolean): AsyncGenerator<CID[]> {
  const findings = new Findings(listener)
  let reader: ListReader | undefined
  for await (const pieces of readPieces(withoutFillers(decodeChunks(chunks)), cutAt)) {
    const rest = pieces.filter(({ text }) => intercept?.(text) !== true)
    for (const piece of rest) {
      const text = reader === undefined ? tidy(piece.text) : ''
      if (text !== '' && !isComment(text)) reader = JSON_START.test(text) ? new JsonReader(findings) : new RowReader(findings)
      if (reader === undefined) findings.leaveOut(piece.line, text, IN_A_COMMENT)
      else reader.read(piece)
    }
    if (findings.taken.length > 0 || rest.length < pieces.length) yield findings.taken.splice(0)
  }
  await reader?.end()
  if (findings.taken.length > 0) yield findings.taken
}
