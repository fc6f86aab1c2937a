import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { UsageError } from '../errors.ts'

export interface RepoPaths {
  root: string
  version: string
  identity: string
  datastore: string
  fragments: string
  /** Copies of damaged files, as they were found. */
  damaged: string
  /** Present when damage has been found in a running datastore. */
  recheck: string
  reserve: string
  config: string
  /** Present while the repo belongs to a private network. */
  private: string
  lastStart: string
  /** The offer and the allow list, which outlast a forgotten flag. */
  storeSettings: string
  /** The URL of the running daemon. */
  api: string
  token: string
  pinningToken: string
}

/** Expands `~` too, which no shell does in a config file, a unit file or `--flag=~/path`. */
export function resolvePath (path: string, folder: string = process.cwd()): string {
  return resolve(folder, path.replace(/^~(?=$|[/\\])/, () => homedir()))
}

export function repoPaths (flag?: string): RepoPaths {
  // An unset shell variable must not send a script to the default repo.
  if (flag === '') throw new UsageError('--repo is empty. Give it a folder.')
  const root = resolvePath(flag ?? (process.env.SHINGLE_REPO?.trim() || '~/.shingle'))
  return {
    root,
    version: join(root, 'version'),
    identity: join(root, 'identity'),
    datastore: join(root, 'datastore'),
    fragments: join(root, 'fragments'),
    damaged: join(root, 'damaged'),
    recheck: join(root, 'recheck'),
    reserve: join(root, 'reserve'),
    config: join(root, 'config.json'),
    private: join(root, 'private'),
    lastStart: join(root, 'last-start'),
    storeSettings: join(root, 'store-settings'),
    api: join(root, 'api'),
    token: join(root, 'token'),
    pinningToken: join(root, 'pinning-token')
  }
}
