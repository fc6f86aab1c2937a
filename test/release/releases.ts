import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { BIN, NODE } from '../support/daemons.ts'
import { ROOT, shell } from '../support/shell.ts'

/** Every release whose stores this code must open, the oldest first. */
const COMMITS = ['0e88680', '8f2e49c']

export const CURRENT = [NODE, BIN]

/** Builds a commit from git history, with its own lock file, and keeps the build for the next run. */
async function build (commit: string) {
  const folder = join(ROOT, '.releases', commit)
  const built = join(folder, '.built')
  if (!existsSync(built)) {
    console.error(`Building release ${commit}. This takes a minute or two, once.`)
    await shell(ROOT, `git cat-file -e '${commit}^{commit}' || git fetch --quiet --unshallow`).catch(cause => {
      throw new Error(`Release ${commit} is not in this clone's history`, { cause })
    })
    rmSync(folder, { recursive: true, force: true })
    mkdirSync(folder, { recursive: true })
    await shell(ROOT, `git archive ${commit} | tar -x -C '${folder}'`)
    await shell(folder, 'npm ci --include=dev --loglevel=error')
    writeFileSync(built, '')
  }
  return { commit, folder, shingle: [NODE, join(folder, 'apps/node/dist/bin.js')] }
}

export const RELEASES = await Promise.all(COMMITS.map(build))

/** Its programs and scripts must run, and its nodes must share a network with ours. */
export const LAST_RELEASE = RELEASES[RELEASES.length - 1]
