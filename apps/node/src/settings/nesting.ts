import { createScanner } from 'jsonc-parser'

const MAX_DEPTH = 32

export const TOO_DEEP = `Brackets are nested more than ${MAX_DEPTH} deep, which no setting needs.`

/** Where JSON first nests too deeply for a parser's stack, if it does. */
export function tooDeepAt (text: string): number | undefined {
  const scanner = createScanner(text, true)
  // A bracket that closes nothing must not make room for more that open.
  const closers: string[] = []
  for (scanner.scan(); scanner.getTokenOffset() < text.length; scanner.scan()) {
    const token = text[scanner.getTokenOffset()]
    if (token === closers.at(-1)) closers.pop()
    else if ('[{'.includes(token) && closers.push(token === '[' ? ']' : '}') > MAX_DEPTH) return scanner.getTokenOffset()
  }
  return undefined
}
