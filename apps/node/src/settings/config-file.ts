import { createReadStream } from 'node:fs'
import { getNodeValue, parseTree, printParseErrorCode } from 'jsonc-parser'
import { decodeText } from '../input/decoding.ts'
import type { Node, ParseError } from 'jsonc-parser'
import { UsageError, quote, reasonOf } from '../errors.ts'
import { readAtMost } from '../input/text.ts'
import { TOO_DEEP, tooDeepAt } from './nesting.ts'
import { suggest } from './suggest.ts'
import { SETTING_NAMES } from './table.ts'
import type { SettingName } from './table.ts'

const MAX_CONFIG_BYTES = 1 << 20

export interface GivenSetting {
  name: SettingName
  value: unknown
  /** For messages: the flag, the variable, or the file and line. */
  source: string
}

async function readText (path: string): Promise<string> {
  try {
    const bytes = await readAtMost(createReadStream(path), MAX_CONFIG_BYTES)
    if (bytes === undefined) throw new Error('it is over 1 MiB')
    // Editors leave no-break spaces in indents, and DOS tools a Ctrl-Z at the end.
    return decodeText(bytes).replace(/\r\n?/g, '\n').replace(/^[^\S\n]+/gm, ' ').replaceAll('\x1a', '')
  } catch (error) {
    throw new UsageError(`Cannot read the config file ${path}: ${reasonOf(error)}.`)
  }
}

function describeSyntax (error: ParseError, line: string): string {
  const code = printParseErrorCode(error.error)
  if (/[‘’“”]|^\s*'/.test(line)) return 'Use straight double quotes (").'
  if (code === 'InvalidEscapeCharacter' || code === 'InvalidUnicode') return 'Write each backslash twice, or use / in paths.'
  if (code === 'InvalidSymbol') return `${quote(line.trim())} is not JSON. Put names and text in double quotes, and start comments with //.`
  return `This is not JSON: ${code.replace(/\B[A-Z]/g, ' $&').toLowerCase()}.`
}

/** Reads JSON with comments and trailing commas, in whatever encoding an editor chose. */
export async function readConfigFile (path: string): Promise<GivenSetting[]> {
  const text = await readText(path)
  const lineAt = (offset: number): number => text.slice(0, offset).split('\n').length
  const place = (offset: number): string => `${path}, line ${lineAt(offset)}`

  const tooDeep = tooDeepAt(text)
  if (tooDeep !== undefined) throw new UsageError(`${place(tooDeep)}: ${TOO_DEEP}`)
  const errors: ParseError[] = []
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  if (errors.length > 0) {
    const { offset } = errors[0]
    throw new UsageError(`${place(offset)}: ${describeSyntax(errors[0], text.split('\n')[lineAt(offset) - 1])}`)
  }
  if (root === undefined) return []
  if (root.type !== 'object') throw new UsageError(`${path} must hold one JSON object, such as {"client": true}.`)

  const seen = new Set<string>()
  return (root.children ?? []).flatMap(property => {
    const [key, value] = property.children as [Node, Node]
    const name = SETTING_NAMES.find(name => name === key.value)
    if (name === undefined) {
      const meant = suggest(key.value, SETTING_NAMES)
      const advice = meant === undefined ? `The settings are ${SETTING_NAMES.join(', ')}.` : `Did you mean "${meant}"?`
      throw new UsageError(`${place(key.offset)}: ${quote(key.value)} is not a setting. ${advice}`)
    }
    if (seen.has(name)) throw new UsageError(`${place(key.offset)}: "${name}" is set twice. Keep one.`)
    seen.add(name)
    return value.type === 'null' ? [] : [{ name, value: structuredClone(getNodeValue(value)), source: `${place(key.offset)}, "${name}"` }]
  })
}
