import { TokenParser, TokenType, Tokenizer } from '@streamparser/json'
import { quote } from '../../errors.ts'
import { whyNotCid } from '../cid.ts'
import { MAX_LINE_CHARS } from '../text.ts'
import { IN_A_COMMENT, isComment, mentionsCid, namesCids } from './findings.ts'
import type { Piece } from '../text.ts'
import type { Findings, ListReader } from './findings.ts'
import type { ParsedElementInfo, ParsedTokenInfo } from '@streamparser/json'
import type { CID } from 'multiformats/cid'

const MAX_DEPTH = 256
/** So many texts may wait to learn whether their object has a field for CIDs. */
const MAX_WAITING = 256

/** Reads JSON and NDJSON, and keeps no value. After a mistake it takes every CID that it meets, until a line starts a new object. */
export class JsonReader implements ListReader {
  #parser: { tokens: Tokenizer, grammar: TokenParser } | undefined
  #last: Piece = { line: 0, text: '', endsLine: true }
  #charsSinceToken = 0
  /** Keys, and values of other fields, that mention CIDs. */
  #waiting: Array<{ line: number, text: string, depth: number }> = []
  /** By depth: the field for CIDs of the object that is open there, and what it last held. */
  #fields: Array<{ name: string, cids: CID[] } | undefined> = []
  /** Strings that the grammar has yet to give us as a key or a value. */
  readonly #unplaced = new Set<unknown>()
  #record = { hasText: false, hasCids: false }
  readonly #findings: Findings

  constructor (findings: Findings) {
    this.#findings = findings
    this.#restart()
  }

  read (piece: Piece): void {
    const { line, text, endsLine } = piece
    const startsLine = this.#last.endsLine
    this.#last = piece
    if (startsLine && isComment(text)) return this.#findings.leaveOut(line, text, IN_A_COMMENT)
    if (this.#parser === undefined && text.startsWith('{')) this.#restart()
    const { taken } = this.#findings
    const before = taken.length
    try {
      if ((this.#charsSinceToken += text.length) > 2 * MAX_LINE_CHARS) throw new RangeError('A string is too long')
      // Text that was pasted may be indented with spaces that JSON does not know.
      this.#parser?.tokens.write(text.replace(/^\s+/, ' ') + (endsLine ? '\n' : ''))
    } catch {
      this.#fail('This is not JSON. Each CID from here on is used, whatever its field.')
    }
    if (this.#parser !== undefined) return
    this.#findings.take(line, text)
    // Those before the mistake have now been taken twice.
    for (const cid of new Map(taken.splice(before).map(cid => [cid.toString(), cid])).values()) taken.push(cid)
  }

  end (): void {
    try {
      this.#parser?.tokens.end()
      this.#parser?.grammar.end()
    } catch {
      this.#fail('The JSON ends too soon. Was the file cut short?')
    }
  }

  #restart (): void {
    const { tokens, grammar } = this.#parser = { tokens: new Tokenizer(), grammar: new TokenParser({ keepStack: false, separator: '' }) }
    grammar.onValue = element => this.#readValue(element)
    // Lists that are edited by hand end with a comma, so each is held back until more follows it.
    let comma: ParsedTokenInfo | undefined
    tokens.onToken = next => {
      this.#charsSinceToken = 0
      if (next.token === TokenType.STRING) this.#unplaced.add(next.value)
      if (comma !== undefined && next.token !== TokenType.RIGHT_BRACE && next.token !== TokenType.RIGHT_BRACKET) grammar.write(comma)
      comma = next.token === TokenType.COMMA ? next : undefined
      if (comma === undefined) grammar.write(next)
    }
  }

  /** An array or an object comes after all that is in it. */
  #readValue ({ value, key, stack }: ParsedElementInfo): void {
    const [{ line }, depth] = [this.#last, stack.length]
    if (depth > MAX_DEPTH) throw new RangeError('It is nested too deeply')
    for (const text of [key, value]) this.#unplaced.delete(text)
    const path = [...stack.map(outer => outer.key), key]
    // In DAG-JSON a link is {"/": CID}, and belongs to the field that holds it.
    const fieldDepth = path.findLastIndex(step => typeof step === 'string' && step !== '/')
    const name = fieldDepth < 0 ? undefined : String(path[fieldDepth])
    const isForCids = name === undefined || namesCids(name)

    let cids = this.#fields[fieldDepth]?.cids ?? []
    if (typeof value === 'object' && value !== null) {
      if (this.#fields[depth + 1] !== undefined || name === undefined) this.#judge(depth + 1, this.#fields[depth + 1])
      this.#fields.length = Math.min(this.#fields.length, depth + 1)
    } else if (isForCids) {
      const text = String(value ?? '')
      cids = this.#findings.take(line, text, text === '' ? `${name === undefined ? 'An item' : quote(name)} is empty.` : whyNotCid(text))
      this.#record.hasCids = true
    } else {
      this.#record.hasText = true
      this.#wait(String(value), depth)
    }
    if (name !== undefined && isForCids) {
      this.#fields[fieldDepth] = { name, cids }
      this.#record.hasCids = true
    }
    if (typeof key === 'string') this.#wait(key, depth)

    if (depth > 0) return
    if (this.#record.hasText && !this.#record.hasCids) this.#findings.listener.onBadLine(line, 'The JSON that ends here holds no CID.')
    this.#record = { hasText: false, hasCids: false }
  }

  #wait (text: string, depth: number): void {
    if (!mentionsCid(text)) return
    this.#record.hasCids = true
    if (this.#waiting.push({ line: this.#last.line, text, depth }) >= MAX_WAITING) this.#judge(0, this.#fields.findLast(Boolean))
  }

  /** Settles what waits at a depth or below it, by the field for CIDs of the object there, if it has one. */
  #judge (depth: number, field: { name: string, cids: CID[] } | undefined): void {
    for (const { line, text } of this.#waiting.filter(text => text.depth >= depth)) {
      if (field === undefined) this.#findings.take(line, text)
      else this.#findings.leaveOut(line, text, `it is not in the field ${quote(field.name)}`, field.cids)
    }
    this.#waiting = this.#waiting.filter(text => text.depth < depth)
  }

  #fail (message: string): void {
    for (const text of this.#unplaced) this.#wait(String(text), 0)
    this.#unplaced.clear()
    this.#judge(0, this.#fields.findLast(Boolean))
    if (this.#parser !== undefined) this.#findings.listener.onBadLine(this.#last.line, message)
    this.#parser = undefined
    this.#fields = []
    this.#charsSinceToken = 0
  }
}
