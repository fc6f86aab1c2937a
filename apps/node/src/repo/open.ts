import { existsSync } from 'node:fs'
import { chmod, mkdir, stat } from 'node:fs/promises'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'
import { codeOf, reasonOf } from '../errors.ts'
import { RepoDatastore } from './datastore.ts'
import { readEndpoint, removeEndpoint } from './endpoint.ts'
import { RepoError, readIfPresent, writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'

const FORMAT = 1

export interface Repo {
  privateKey: PrivateKey
  datastore: Datastore
  close(): Promise<void>
}

async function checkFormat (paths: RepoPaths): Promise<void> {
  const foreign = (file: string): Error =>
    new RepoError(`${paths.root} is not a Shingle repo: ${file} belongs to something else. Choose an empty folder with --repo.`)

  const marker = (await readIfPresent(paths.version))?.toString().trim()
  if (marker === undefined) {
    // An identity alone is welcome: that is how a backed-up one is restored.
    const taken = [paths.datastore, paths.api, paths.token].find(path => existsSync(path))
    if (taken !== undefined) throw foreign(taken)
    await writePrivate(paths.version, `shingle/${FORMAT}\n`)
    return
  }
  const format = /^shingle\/(\d+)$/.exec(marker)?.[1]
  if (format === undefined) throw foreign(paths.version)
  if (Number(format) !== FORMAT) {
    throw new RepoError(`The repo ${paths.root} has format ${format}, and this release reads format ${FORMAT}. Upgrade Shingle, or choose another folder with --repo.`)
  }
}

/** LevelDB's lock is the repo's lock. The system releases it however the process ends. */
async function openDatastore (paths: RepoPaths): Promise<RepoDatastore> {
  const datastore = new RepoDatastore(paths.datastore)
  try {
    // Records are hashes and signatures, which do not compress.
    await datastore.db.open({ compression: false })
    return datastore
  } catch (error) {
    const cause = (error as Error).cause ?? error
    if (codeOf(cause) !== 'LEVEL_LOCKED') {
      throw new RepoError(`Cannot open the datastore ${paths.datastore}: ${reasonOf(cause)}. If it is damaged, move it away, start again, and provide this node's keys anew.`)
    }
    const running = await readEndpoint(paths)
    throw new RepoError(`A daemon is already running on the repo ${paths.root}${running === undefined ? '' : `, at ${running.url}`}. Stop it, or choose another folder with --repo.`)
  }
}

async function loadIdentity (path: string): Promise<PrivateKey> {
  const stored = await readIfPresent(path)
  if (stored === undefined) {
    const key = await generateKeyPair('Ed25519')
    await writePrivate(path, privateKeyToProtobuf(key))
    return key
  }
  // Copies and backups often come back readable by all.
  if (((await stat(path)).mode & 0o077) !== 0) await chmod(path, 0o600)
  try {
    return privateKeyFromProtobuf(stored)
  } catch {
    throw new RepoError(`${path} is not a libp2p private key. Restore it from a backup, or delete it to start as a new peer.`)
  }
}

/** Opens a repo for one daemon, and makes it first if need be. */
export async function openRepo (paths: RepoPaths): Promise<Repo> {
  try {
    await mkdir(paths.root, { recursive: true, mode: 0o700 })
  } catch (error) {
    throw new RepoError(`Cannot make the repo ${paths.root}: ${reasonOf(error)}. Choose another folder with --repo.`)
  }
  await checkFormat(paths)
  const datastore = await openDatastore(paths)
  const close = async (): Promise<void> => {
    await removeEndpoint(paths)
    await datastore.close()
  }
  try {
    await removeEndpoint(paths)
    return { privateKey: await loadIdentity(paths.identity), datastore, close }
  } catch (error) {
    await close()
    throw error
  }
}
