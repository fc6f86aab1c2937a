import { existsSync } from 'node:fs'
import { shellWord } from '../format.ts'
import type { PrivateKey } from '@libp2p/interface'
import type { Command } from 'commander'
import type { Identity } from '../api-types.ts'
import { DaemonClient, NotRunningError } from '../cli/client.ts'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { note, print, printJson } from '../cli/output.ts'
import { UsageError } from '../errors.ts'
import { RepoError } from '../repo/files.ts'
import { howToStart, recordStart } from '../repo/last-start.ts'
import { repoPaths, resolvePath } from '../repo/paths.ts'
import type { RepoPaths } from '../repo/paths.ts'

interface InitFlags extends CommonFlags {
  swarmKey?: string
  newSwarmKey?: string
}

const idOf = async (key: PrivateKey): Promise<string> => (await import('@libp2p/peer-id')).peerIdFromPrivateKey(key).toString()

async function storedId (paths: RepoPaths): Promise<string | undefined> {
  const key = await (await import('../repo/identity.ts')).readIdentity(paths.identity)
  return key === undefined ? undefined : await idOf(key)
}

async function makeRepo (paths: RepoPaths, keyPath: string | undefined, isNewKey: boolean): Promise<string> {
  const [{ openRepo }, { makeSwarmKey, readSwarmKey }, { recordPrivacy }] = await Promise.all([
    import('../repo/open.ts'), import('../daemon/swarm-key.ts'), import('../repo/privacy.ts')
  ])
  if (isNewKey && existsSync(paths.private)) throw new UsageError(`The repo ${paths.root} belongs to a private network already, so no key was made.`)
  // A key that cannot be read leaves no public repo behind. A new one may be meant to lie in the repo.
  const given = keyPath === undefined || isNewKey ? undefined : await readSwarmKey(keyPath)
  const repo = await openRepo(paths, { warn: note })
  try {
    if (keyPath !== undefined) {
      if (isNewKey) await makeSwarmKey(keyPath)
      await recordPrivacy(paths, given ?? await readSwarmKey(keyPath), note)
    }
    await recordStart(paths, keyPath === undefined ? [] : ['--swarm-key', keyPath], true)
    return await idOf(repo.privateKey)
  } finally {
    await repo.close()
  }
}

async function init ({ repo, json, swarmKey, newSwarmKey }: InitFlags): Promise<void> {
  if (swarmKey !== undefined && newSwarmKey !== undefined) throw new UsageError('Give either --swarm-key or --new-swarm-key.')
  const paths = repoPaths(repo)
  const [keyPath] = [swarmKey, newSwarmKey].flatMap(path => path === undefined ? [] : [resolvePath(path)])
  const created = !existsSync(paths.version)
  const peerId = (created || keyPath !== undefined ? undefined : await storedId(paths)) ?? await makeRepo(paths, keyPath, newSwarmKey !== undefined)
  if (json) return printJson({ peerId, repo: paths.root, created, swarmKey: keyPath })
  print(peerId)
  note(created ? `Made the repo ${paths.root}.` : `The repo ${paths.root} exists already, and keeps its identity.`)
  if (newSwarmKey !== undefined) note(`Made the key ${keyPath}. Copy it to each node of the network, and keep it secret.`)
  note(`Next, ${howToStart(paths)}`)
}

async function id ({ repo, json }: CommonFlags): Promise<void> {
  const paths = repoPaths(repo)
  const identity = await DaemonClient.of(repo).then(async client => await client.json<Identity>({ path: 'id' })).catch(async (error: unknown) => {
    if (!(error instanceof NotRunningError)) throw error
    const peerId = await storedId(paths)
    if (peerId === undefined) {
      const advice = existsSync(paths.version) ? 'Restore it from a backup.' : `Make one with: shingle init --repo ${shellWord(paths.root)}`
      throw new RepoError(`No daemon is running on the repo ${paths.root}, and it has no identity. ${advice}`)
    }
    if (!json) note('No daemon is running, so the node has no addresses.')
    return { peerId, addresses: [] }
  })
  if (json) printJson(identity)
  else print(identity.peerId, ...identity.addresses)
}

export function addSetUpCommands (program: Command): void {
  defineCommand(program, 'init', 'make a repo without starting it, and print its peer id', 'shingle init', 'shingle init --new-swarm-key swarm.key')
    .option('--new-swarm-key <file>', 'found a private network, and write its key to this new file')
    .option('--swarm-key <file>', 'belong to the private network that has this key')
    .action(async (_, command: Command) => init(command.optsWithGlobals()))

  defineCommand(program, 'id', "print the node's peer id, and its addresses if it is running", 'shingle id', 'shingle id --repo /var/lib/shingle --json')
    .action(async () => id(program.opts()))
}
