import { randomBytes } from 'node:crypto'
import { readIfPresent, writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'

/** Undefined until somebody has asked for one. Unlike the API's own token it outlasts a restart, as other machines keep it. */
export async function readPinningToken (paths: RepoPaths): Promise<string | undefined> {
  return (await readIfPresent(paths.pinningToken))?.toString().trim() || undefined
}

export async function makePinningToken (paths: RepoPaths): Promise<string> {
  // Not base64url, which may start with a dash and pass for a flag.
  const token = randomBytes(32).toString('hex')
  await writePrivate(paths.pinningToken, `${token}\n`)
  return token
}
