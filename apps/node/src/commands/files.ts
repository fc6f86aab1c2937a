import type { Command } from 'commander'
import { DaemonClient } from '../cli/client.ts'
import { EXIT_FAILED, defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { drained, note, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { UsageError } from '../errors.ts'
import { formatBytes, plural, shellWord } from '../format.ts'
import type { AddFlags } from '../storage/add.ts'
import { remoteBlocks } from '../storage/remote-blocks.ts'
import type { Blocks } from '../storage/remote-blocks.ts'
import { findTarget } from '../storage/target.ts'
import type { Target } from '../storage/target.ts'
import { listFiles, listPinning, listUnlisted, remove, shown } from './file-list.ts'

async function reach (input: string, repo: string | undefined): Promise<[Blocks, Target]> {
  const client = await DaemonClient.of(repo)
  return [remoteBlocks(client), await findTarget(client, input)]
}

async function add (path: string, flags: CommonFlags & AddFlags): Promise<void> {
  const client = await DaemonClient.of(flags.repo)
  const { addPath } = await import('../storage/add.ts')
  const { cid, bytes, skips } = await withProgress('Adding', async progress => addPath(client, path, flags, progress))
  if (flags.json) printJson({ cid: cid.toString(), bytes, ...skips.skipped > 0 && skips.report() })
  else print(cid.toString())
  if (skips.skipped === 0) return
  note(`${plural(skips.skipped, 'item')} could not be added. The rest is stored.`)
  process.exitCode = EXIT_FAILED
}

async function cat (input: string, { repo, json, output }: CommonFlags & { output?: string }): Promise<void> {
  if (json && output === undefined) throw new UsageError('With --json, give --output, as the file and the JSON cannot share standard output.')
  const [blocks, target] = await reach(input, repo)
  const { contentOf, toFile, toStdout } = await import('../storage/cat.ts')
  if (output === undefined) return withProgress('Reading', async progress => toStdout(await contentOf(blocks, target, progress), progress))
  const bytes = await withProgress('Reading', async progress => toFile(await contentOf(blocks, target, progress), output))
  if (json) printJson({ output, bytes })
}

async function get (input: string, flags: CommonFlags & { output?: string, force?: boolean }): Promise<void> {
  const [blocks, target] = await reach(input, flags.repo)
  const { restore } = await import('../storage/get.ts')
  const restored = await withProgress('Restoring', async progress => restore(blocks, target, flags, progress))
  if (flags.json) printJson(restored)
  else print(`Restored ${plural(restored.files, 'file')}, ${formatBytes(restored.bytes)}, to ${shellWord(restored.output)}`)
  if (restored.skipped === 0) return
  note(`${plural(restored.skipped, 'item')} could not be restored.`)
  process.exitCode = EXIT_FAILED
}

async function listFolder (input: string, { repo, json }: CommonFlags): Promise<void> {
  const [blocks, target] = await reach(input, repo)
  const { entriesOf } = await import('../storage/ls.ts')
  const entries = []
  for await (const entry of entriesOf(blocks, target)) {
    const { cid, type, size, name } = entry
    if (json) entries.push(entry)
    else print(`${cid}  ${(type === 'file' || type === 'folder' ? formatBytes(size) : type).padStart(7)}  ${shown(name, type === 'folder')}`)
    await drained()
  }
  if (json) printJson({ entries })
}

export function addFileCommands (program: Command): void {
  defineCommand(program, 'add <path>', 'keep a file or a folder in the block store, and print its CID',
    'shingle add backup.tar', 'tar c photos | shingle add - --name photos.tar')
    .option('--name <name>', 'what "shingle ls" calls it (default: its own name)')
    .option('--preserve-mode', 'record every mode, and not only those of what is executable or private')
    .option('--preserve-mtime', 'record when each file and folder was last changed')
    .action(async (path: string, _, command: Command) => add(path, command.optsWithGlobals()))

  defineCommand(program, 'ls [name]', "list the block store's files, or what a folder holds", 'shingle ls', 'shingle ls photos/2026', 'shingle ls bafy...')
    .option('--unlisted', 'list what is kept for no file on the list: this node\'s own blocks, and recovered ones')
    .option('--pinning', 'list the pins that are not whole yet, each with its id and why')
    .action(async (input: string | undefined, { unlisted, pinning }: { unlisted?: boolean, pinning?: boolean }, command: Command) => {
      if ([input, unlisted, pinning].filter(given => given !== undefined).length > 1) throw new UsageError('Give either a name or --unlisted or --pinning.')
      if (pinning) return await listPinning(command.optsWithGlobals())
      const flags = command.optsWithGlobals()
      await (input !== undefined ? listFolder(input, flags) : unlisted ? listUnlisted(flags) : listFiles(flags))
    })

  defineCommand(program, 'cat <name>', 'read a file from the block store, by name or CID',
    'shingle cat backup.tar > copy.tar', 'shingle cat bafy.../2026/march.jpg --output march.jpg')
    .option('-o, --output <file>', 'write it here instead of to standard output')
    .action(async (input: string, _, command: Command) => cat(input, command.optsWithGlobals()))

  defineCommand(program, 'get <name>', 'restore a file or a folder from the block store, by name or CID',
    'shingle get photos', 'shingle get bafy.../2026 --output old')
    .option('-o, --output <path>', 'restore it here (default: its name, or its CID)')
    .option('-f, --force', 'overwrite files that are there; others in a folder stay')
    .action(async (input: string, _, command: Command) => get(input, command.optsWithGlobals()))

  defineCommand(program, 'rm <name...>', 'remove files by name, CID or id, and free the blocks that nothing else needs',
    'shingle rm backup.tar', 'shingle rm bafy...')
    .option('--all', 'remove every entry that a name or CID means')
    .option('--unlisted', 'remove files that "shingle ls --unlisted" shows')
    .action(async (inputs: string[], _, command: Command) => remove(inputs, command.optsWithGlobals()))
}
