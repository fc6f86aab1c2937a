import type { CID } from 'multiformats/cid'
import { Findings, IN_A_COMMENT, isComment } from './lists/findings.ts'
import type { ListListener, ListReader } from './lists/findings.ts'
import { JsonReader } from './lists/json.ts'
import { RowReader } from './lists/rows.ts'
import { readPieces, tidy } from './text.ts'

/** A whole list may stand on one line. Past this, a line is read in pieces. */
const LONG_LINE_CHARS = 1 << 16

/** Not every line that starts with a bracket is JSON: `[1] bafy...` is a row. */
const JSON_START = /^(?:\{\s*(?:["}]|$)|\[\s*(?:["{[\]]|$))/

/** Between two CIDs, and never within one. */
function cutAt (unended: string): number {
  return unended.length < LONG_LINE_CHARS ? 0 : Math.max(0, ...[...' \t,;|'].map(separator => unended.lastIndexOf(separator)))
}

/** The CIDs of a list in JSON, CSV or plain text, as many at a time as have arrived. The listener hears of every other CID in it. */
export async function * readCidList (chunks: AsyncIterable<Uint8Array>, listener: ListListener): AsyncGenerator<CID[]> {
  const findings = new Findings(listener)
  let reader: ListReader | undefined
  for await (const pieces of readPieces(chunks, cutAt)) {
    for (const piece of pieces) {
      if (reader === undefined && tidy(piece.text) === '') continue
      if (reader === undefined && piece.endsLine && isComment(piece.text)) {
        findings.leaveOut(piece.line, piece.text, IN_A_COMMENT)
        continue
      }
      reader ??= JSON_START.test(tidy(piece.text)) ? new JsonReader(findings) : new RowReader(findings)
      reader.read(piece)
    }
    if (findings.taken.length > 0) yield findings.taken.splice(0)
  }
  reader?.end()
  if (findings.taken.length > 0) yield findings.taken
}
