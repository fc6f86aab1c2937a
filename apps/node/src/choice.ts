// A name or a CID may mean several entries of the list. Nothing is guessed then.
import type { ListedFile } from './api-types.ts'
import { errorFrom, quote } from './errors.ts'
import { describeFileState, formatCount } from './format.ts'

const MAX_NAMED = 20

export const notListed = (text: string): Error => errorFrom({ name: 'NotFoundError', message: `${quote(text)} is not on the list of files. See "shingle ls".` })

export const isChoice = ({ name }: { name: string }): boolean => name === 'AmbiguousError'

const stateOf = (file: ListedFile): string => file.state === 'whole' ? '' : ` (${describeFileState(file)})`

/** Its message has a line for each entry, which starts with what to give in place of `text`. */
export function choiceAmong (text: string, files: ListedFile[], field: 'id' | 'cid', advice: string): Error {
  const lines = files.slice(0, MAX_NAMED).map(file => `  ${file[field]}  ${JSON.stringify(file.name)}, added ${file.addedAt.replace(/\.\d+/, '')} by ${file.addedBy}${stateOf(file)}`)
  const more = files.length > MAX_NAMED ? [`  and ${formatCount(files.length - MAX_NAMED)} more`] : []
  return errorFrom({ name: 'AmbiguousError', message: [`${quote(text)} means ${formatCount(files.length)} entries. ${advice}`, ...lines, ...more].join('\n') })
}
