import { TokenParser, TokenType, Tokenizer } from '@streamparser/json'
import type { ParsedTokenInfo } from '@streamparser/json'
import { messageOf, quote } from '../../errors.ts'
import { whyNotCid } from '../cid.ts'
import { MAX_LINE_CHARS } from '../text.ts'
import type { Piece } from '../text.ts'
import { CID_NAME, IN_A_COMMENT, isComment, isEmpty, mentionsCid, scan } from './findings.ts'
import type { Findings, ListReader } from './findings.ts'

const MAX_DEPTH = 256
/** So many texts wait to learn whether their object has a field for CIDs. */
const MAX_WAITING = 256

interface Text {
  line: number
  text: string
}

interface OpenObject {
  /** Of the value that is being read. */
  key: string
  /** Its field for CIDs, and what that has held. */
  field?: { name: string, text: string }
  /** From its other fields and its keys. */
  waiting: Text[]
}

/** Judges the strings of a JSON text, token by token. An object with a field such as `cid` asks only for that. Any other asks for every CID in it. */
class Walk {
  line = 0
  /** Undefined stands for an array. */
  readonly #open: Array<OpenObject | undefined> = []
  #previous?: TokenType
  #record = { line: 0, hasText: false, hasCids: false }
  readonly #findings: Findings

  constructor (findings: Findings) {
    this.#findings = findings
  }

  get #objects (): OpenObject[] {
    return this.#open.filter(object => object !== undefined)
  }

  step ({ token, value }: ParsedTokenInfo): void {
    if (this.#open.length === 0) this.#record = { line: this.line, hasText: false, hasCids: false }
    const object = this.#open.at(-1)
    if (token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET) {
      if (this.#open.push(token === TokenType.LEFT_BRACE ? { key: '', waiting: [] } : undefined) > MAX_DEPTH) throw new Error('It is nested too deeply')
    } else if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) {
      this.#close()
    } else if (token === TokenType.STRING && object !== undefined && this.#previous !== TokenType.COLON) {
      this.#readKey(object, String(value))
    } else if (token !== TokenType.COLON && token !== TokenType.COMMA) {
      this.#readValue(token === TokenType.NULL ? '' : String(value))
    }
    this.#previous = token
  }

  /** Judges what is waiting by what is known now. */
  settle (): void {
    for (const object of this.#objects) this.#judge(object.waiting.splice(0), this.#objects.findLast(({ field }) => field !== undefined))
  }

  #readKey (object: OpenObject, key: string): void {
    object.key = key
    if (!CID_NAME.test(key)) return this.#wait(object, key)
    object.field ??= { name: key, text: '' }
    this.#record.hasCids = true
  }

  #readValue (text: string): void {
    const { line } = this
    // In DAG-JSON a link is {"/": CID}, and belongs to the field that holds it.
    const object = this.#objects.findLast(({ key }, at) => key !== '/' || at === 0)
    if (object !== undefined && !CID_NAME.test(object.key)) {
      this.#record.hasText = true
      return this.#wait(object, text)
    }
    const found = scan(text)
    if (isEmpty(found)) this.#findings.listener.onBadLine(line, text === '' ? `${object === undefined ? 'An item' : quote(object.key)} is empty.` : whyNotCid(text))
    this.#findings.take(line, text, found)
    this.#record.hasCids = true
    if (object?.field !== undefined) object.field.text = text
  }

  #wait (object: OpenObject, text: string): void {
    if (!mentionsCid(text) && isEmpty(scan(text))) return
    this.#record.hasCids = true
    if (object.waiting.push({ line: this.line, text }) >= MAX_WAITING) this.settle()
  }

  #close (): void {
    const closed = this.#open.pop()
    const outer = this.#objects.at(-1)
    if (closed !== undefined && (closed.field !== undefined || outer === undefined)) this.#judge(closed.waiting, closed)
    else if ((outer?.waiting.push(...closed?.waiting ?? []) ?? 0) >= MAX_WAITING) this.settle()
    const { line, hasText, hasCids } = this.#record
    if (this.#open.length === 0 && hasText && !hasCids) this.#findings.listener.onBadLine(line, 'The JSON that starts here holds no CID.')
  }

  #judge (texts: Text[], { field }: Partial<OpenObject> = {}): void {
    for (const { line, text } of texts) {
      if (field === undefined) this.#findings.take(line, text)
      else this.#findings.leaveOut(line, text, `it is not in the field ${quote(field.name)}`, scan(field.text).cids)
    }
  }
}

/** Parses JSON values that follow each other, and keeps none of them. */
class Parse {
  readonly walk: Walk
  readonly #tokens = new Tokenizer()
  readonly #grammar = new TokenParser({ paths: [], keepStack: false, separator: '' })
  #charsSinceToken = 0

  constructor (findings: Findings) {
    const walk = this.walk = new Walk(findings)
    const pass = (token: ParsedTokenInfo): void => {
      this.#grammar.write(token)
      walk.step(token)
    }
    // Lists that are edited by hand end with a comma, so each is held back until more follows it.
    let comma: ParsedTokenInfo | undefined
    this.#tokens.onToken = next => {
      this.#charsSinceToken = 0
      if (comma !== undefined && next.token !== TokenType.RIGHT_BRACE && next.token !== TokenType.RIGHT_BRACKET) pass(comma)
      comma = next.token === TokenType.COMMA ? next : undefined
      if (comma === undefined) pass(next)
    }
  }

  write ({ text, line, endsLine }: Piece): void {
    this.walk.line = line
    if ((this.#charsSinceToken += text.length) > 2 * MAX_LINE_CHARS) throw new Error('A string is over a million characters long')
    // Files that were joined together may each have a byte-order mark, and DOS ends one with Ctrl-Z.
    // eslint-disable-next-line no-control-regex
    this.#tokens.write(text.replace(/^[\s\x1a]+/, space => space.replace(/[^ \t]/g, ' ')) + (endsLine ? '\n' : ''))
  }

  end (): void {
    this.#tokens.end()
    this.#grammar.end()
  }
}

/** Reads JSON and NDJSON. After a mistake it takes every CID that it meets, until a line starts a new object. */
export class JsonReader implements ListReader {
  #parse: Parse | undefined
  #lastLine = 0
  readonly #findings: Findings

  constructor (findings: Findings) {
    this.#findings = findings
    this.#parse = new Parse(findings)
  }

  read (piece: Piece): void {
    const isWholeLine = piece.endsLine && piece.line !== this.#lastLine
    this.#lastLine = piece.line
    if (isWholeLine && isComment(piece.text)) return this.#findings.leaveOut(piece.line, piece.text, IN_A_COMMENT)
    const { taken } = this.#findings
    const before = taken.length
    if (piece.text.startsWith('{')) this.#parse ??= new Parse(this.#findings)
    try {
      if (this.#parse !== undefined) return this.#parse.write(piece)
    } catch (error) {
      const cause = messageOf(error).replace(/ (?:at chunk|in state) [^]*/, '').replace(/^Unexpected [A-Z_]+ \(([^]*)\)$/, 'Unexpected $1')
      this.#fail(`This is not JSON. ${cause.slice(0, 140)}. Each CID from here on is used, whatever its field.`)
    }
    const known = new Set(taken.slice(before).map(String))
    const { cids, damaged } = scan(piece.text)
    this.#findings.take(piece.line, piece.text, { cids, damaged })
    taken.push(...taken.splice(taken.length - cids.length).filter(cid => !known.has(cid.toString())))
  }

  end (): void {
    try {
      this.#parse?.end()
    } catch {
      this.#fail('The JSON ends too soon. Was the file cut short?')
    }
  }

  #fail (message: string): void {
    this.#parse?.walk.settle()
    this.#findings.listener.onBadLine(this.#parse?.walk.line ?? 1, message)
    this.#parse = undefined
  }
}
