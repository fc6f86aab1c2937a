// The settings that a repo was last started with. They are shown as advice.
import { existsSync, readFileSync } from 'node:fs'
import { shellWord } from '../format.ts'
import { writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'

const FORMAT = 1

/** Undefined if none are on record, as after a start by the first release. */
export function lastWords ({ lastStart }: RepoPaths): string[] | undefined {
  try {
    const { format, words } = JSON.parse(readFileSync(lastStart, 'utf8'))
    return format === FORMAT ? words.map(String) : undefined
  } catch {
    return undefined
  }
}

/** With `adds`, the words are one flag and its value, and the other settings stay. */
export async function recordStart (paths: RepoPaths, words: string[], adds: boolean = false): Promise<void> {
  const others = (adds ? lastWords(paths) ?? [] : []).filter((word, at, all) => word !== words[0] && all[at - 1] !== words[0])
  await writePrivate(paths.lastStart, `${JSON.stringify({ format: FORMAT, words: [...others, ...words] })}\n`)
}

/** To follow "or" or a comma. It ends with the command, where that is known. */
export function howToStart (paths: RepoPaths): string {
  const words = lastWords(paths)
  if (words === undefined && existsSync(paths.version)) return 'start it as you did before, with all the same settings.'
  return `start it with: ${['shingle', 'daemon', '--repo', paths.root, ...words ?? []].map(shellWord).join(' ')}`
}
