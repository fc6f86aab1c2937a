import { stripVTControlCharacters } from 'node:util'
import { equals } from 'uint8arrays/equals'
import { resemblesCid, tryCid, whyNotCid } from '../cid.ts'
import { tidy } from '../text.ts'
import type { Piece } from '../text.ts'
import type { CID } from 'multiformats/cid'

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
  end(): void | Promise<void>
}

export const IN_A_COMMENT = 'it is in a comment'

/** The usual spellings of a CID, wherever they stand. */
const MENTION = /Qm[1-9A-HJ-NP-Za-km-z]{44}|ba[fg][a-z2-7]{50,}|BA[FG][A-Z2-7]{50,}/g
/** An ordinary short word may happen to decode as a CID. */
const SHORTEST_WORD = 16

const wordsOf = (text: string): string[] => tidy(stripVTControlCharacters(text)).split(/[\s\p{Cc}*,;|"'`‘’“”[\](){}<>=]+/u)
const cidIn = (word: string): CID | undefined => word.length >= SHORTEST_WORD || /^baf/i.test(word) ? tryCid(word) : undefined

/** Whether a column or a field of this name is for CIDs. */
export const namesCids = (name: string): boolean => /^[#"']?(?:(?:ipfs[ _-]?)?cids?(?:[ _-]?v[01])?|ipfs[ _-]?(?:pin[ _-]?)?hash)["']?$/i.test(tidy(name))

/** Whether any of it was meant as a CID. */
export const mentionsCid = (text: string): boolean => text.search(MENTION) >= 0 || wordsOf(text).some(word => cidIn(word) !== undefined || resemblesCid(word))

/** A `#` that is a number, or a short first cell of a row with a CID or a header, starts no comment. Markdown's fence does. */
export function isComment (text: string): boolean {
  const start = tidy(text)
  if (!/^#(?!\d)/.test(start)) return /^(?:\/\/|```\w*$)/.test(start)
  return !/^#(?![ #])[^\t,;|]{0,31}[\t,;|]/.test(start) || !(mentionsCid(start) || start.split(/[\t,;|]/).some(namesCids))
}

/** What the readers of a list have found. They hand each text either to `take` or to `leaveOut`, so no CID goes unnamed. */
export class Findings {
  readonly taken: CID[] = []
  readonly listener: ListListener

  constructor (listener: ListListener) {
    this.listener = listener
  }

  /** Takes each CID that is a word of its own, up to any comment after the first. With `ifNone`, a text that has none is a bad line. */
  take (line: number, text: string, ifNone?: string): CID[] {
    const commentAt = [...text.matchAll(/\s(?:#(?!\d)|\/\/)/g)].slice(0, 8).find(({ index }) => mentionsCid(text.slice(0, index)))?.index
    const entries = text.slice(0, commentAt)
    const words = wordsOf(entries).map(word => ({ word, cid: cidIn(word) }))
    const cids = words.flatMap(({ cid }) => cid ?? [])
    const damaged = words.find(({ word, cid }) => cid === undefined && resemblesCid(word))
    const problem = damaged !== undefined ? whyNotCid(damaged.word) : cids.length === 0 ? ifNone : undefined
    for (const cid of cids) this.taken.push(cid)
    if (problem !== undefined) this.listener.onBadLine(line, problem)
    // Most lines mention no more than they ask for, and need no second look.
    if ((entries.match(MENTION)?.length ?? 0) > cids.length || cids.length > 1) this.leaveOut(line, entries, 'it is only a part of a name or a path', cids)
    if (commentAt !== undefined) this.leaveOut(line, text.slice(commentAt), IN_A_COMMENT, cids)
    return cids
  }

  /** Names each CID in the text, but for those that have been taken in one spelling or another. */
  leaveOut (line: number, text: string, why: string, taken: CID[] = []): void {
    const spelt = new Set(taken.map(String))
    for (const word of new Set([...text.match(MENTION) ?? [], ...wordsOf(text).filter(word => word.search(MENTION) < 0)])) {
      const cid = spelt.has(word) ? undefined : cidIn(word)
      if (cid !== undefined && !taken.some(({ multihash }) => equals(multihash.bytes, cid.multihash.bytes))) this.listener.onLeftOut(line, cid.toString(), why)
    }
  }
}
