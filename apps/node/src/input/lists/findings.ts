import { stripVTControlCharacters } from 'node:util'
import type { CID } from 'multiformats/cid'
import { equals } from 'uint8arrays/equals'
import { resemblesCid, tryCid, whyNotCid } from '../cid.ts'
import { tidy } from '../text.ts'
import type { Piece } from '../text.ts'

export interface ListListener {
  /** Something on the line cannot be read. */
  onBadLine(line: number, message: string): void
  /** The list holds this CID, but does not ask for it. `why` follows "as". */
  onLeftOut(line: number, cid: string, why: string): void
  /** The line was read in a way that the user should know of. */
  onNote(line: number, message: string): void
}

export interface ListReader {
  read(piece: Piece): void
  end(): void
}

/** What a column or a field of CIDs is called. */
export const CID_NAME = /^(?:(?:ipfs[ _-]?)?cids?(?:[ _-]?v[01])?|ipfs[ _-]?(?:pin[ _-]?)?hash)$/i

export const IN_A_COMMENT = 'it is in a comment'

/** The usual spellings of a CID, wherever they stand. */
const MENTION = /Qm[1-9A-HJ-NP-Za-km-z]{44}|ba[fg][a-z2-7]{50,}|BA[FG][A-Z2-7]{50,}/g
/** An ordinary short word may happen to decode as a CID. */
const SHORTEST_WORD = 16

const wordsOf = (text: string): string[] => tidy(stripVTControlCharacters(text)).split(/[\s\p{Cc}*,;|"'`‘’“”[\](){}<>=]+/u)

const cidIn = (word: string): CID | undefined => word.length >= SHORTEST_WORD || /^baf/i.test(word) ? tryCid(word) : undefined

/** What stands in a text as a word of its own. */
export interface Scan {
  cids: CID[]
  /** Words that were probably meant as CIDs. */
  damaged: string[]
}

export function scan (text: string): Scan {
  const found: Scan = { cids: [], damaged: [] }
  for (const word of wordsOf(text)) {
    const cid = cidIn(word)
    if (cid !== undefined) found.cids.push(cid)
    else if (resemblesCid(word)) found.damaged.push(word)
  }
  return found
}

export const isEmpty = ({ cids, damaged }: Scan): boolean => cids.length + damaged.length === 0

export const mentionsCid = (text: string): boolean => text.search(MENTION) >= 0

export const namesCids = (cell: string): boolean => CID_NAME.test(tidy(cell).replace(/^[#"']|["']$/g, ''))

/** `#1,bafy...` and `#photos,bafy...` are rows. `# bafy...`, `#bafy...` and `#old bafy...` are comments, and so is Markdown's fence. */
export function isComment (text: string): boolean {
  const start = tidy(text)
  if (!start.startsWith('#') || /^#\d/.test(start)) return /^(?:\/\/|```\w*$)/.test(start)
  const [, firstCell] = /^#((?:[^\s#,;|][^\t,;|]*)?)[\t,;|]/.exec(start) ?? []
  return firstCell === undefined || !isEmpty(scan(firstCell)) || (isEmpty(scan(start)) && !start.split(/[\t,;|]/).some(namesCids))
}

/** What the readers of a list have found. Always: a reader hands each text either to `take` or to `leaveOut`, so no CID goes unnamed. */
export class Findings {
  readonly taken: CID[] = []
  readonly listener: ListListener

  constructor (listener: ListListener) {
    this.listener = listener
  }

  take (line: number, text: string, { cids, damaged }: Scan = scan(text)): void {
    for (const cid of cids) this.taken.push(cid)
    if (damaged.length > 0) this.listener.onBadLine(line, whyNotCid(damaged[0]))
    // Most lines mention no more than they ask for, and need no second look.
    if ((text.match(MENTION)?.length ?? 0) > cids.length || cids.length > 1) this.leaveOut(line, text, 'it is only a part of a name or a path', cids)
  }

  /** Names each CID in the text, but for those that have been taken in one spelling or another. */
  leaveOut (line: number, text: string, why: string, taken: CID[] = []): void {
    const spelt = new Set(taken.map(String))
    for (const word of new Set([...text.match(MENTION) ?? [], ...wordsOf(text).filter(word => !mentionsCid(word))])) {
      const cid = spelt.has(word) ? undefined : cidIn(word)
      if (cid !== undefined && !taken.some(({ multihash }) => equals(multihash.bytes, cid.multihash.bytes))) this.listener.onLeftOut(line, cid.toString(), why)
    }
  }
}
