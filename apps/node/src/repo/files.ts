import { open, readFile, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, reasonOf } from '../errors.ts'

const DRAFT = /^(?:(?:version|identity|api|token|pinning-token|private|last-start|store-settings|reserve|\d+\.(?:ldb|log)|MANIFEST-\d+)\.\d+|trial)\.tmp$/

export class RepoError extends Error {
  override name = 'RepoError'
}

export async function readIfPresent (path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path)
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw new RepoError(`Cannot read ${path}: ${reasonOf(error)}.${codeOf(error) === 'EACCES' ? ' Run this as the user who owns the repo.' : ''}`)
  }
}

/** Writes a file that only its owner can read. A crash leaves the old content or the new, never a part. */
export async function writePrivate (path: string, content: Uint8Array | string): Promise<void> {
  const draft = `${path}.${process.pid}.tmp`
  try {
    const file = await open(draft, 'w', 0o600)
    try {
      await file.writeFile(content)
      await file.sync()
    } finally {
      await file.close()
    }
    await rename(draft, path)
    // Not every system can sync a folder.
    await open(dirname(path)).then(async folder => await folder.sync().finally(async () => await folder.close())).catch(() => {})
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {})
    throw new RepoError(`Cannot write ${path}: ${reasonOf(error)}.`)
  }
}

/** Removes what a crash in `writePrivate` has left. The folder may be shared with a user's own files. */
export async function removeDrafts (folder: string): Promise<void> {
  const drafts = (await readdir(folder)).filter(name => DRAFT.test(name))
  for (const name of drafts) await rm(join(folder, name), { force: true })
}
