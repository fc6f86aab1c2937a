import type { Command } from 'commander'
import type { ApiEvent } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import type { Call } from '../cli/client.ts'
import { EXIT_FAILED, defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { withAdvice } from '../cli/failure.ts'
import { columns, drained, note, print, printJson, shellWord } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { UsageError, reportOf } from '../errors.ts'
import type { ErrorReport } from '../errors.ts'
import { formatBytes, formatCount, plural } from '../format.ts'
import { remoteBlocks } from '../storage/remote-blocks.ts'
import { parseTarget, pathOf } from '../storage/target.ts'

type Result<Type> = Omit<Extract<ApiEvent, { type: Type }>, 'type'>

/** Quoted where a reader could not tell where it starts or ends. */
const shown = (name: string, isFolder: boolean): string => (/^[\s']|\s$/.test(name) ? shellWord(name) : name) + (isFolder ? '/' : '')

/** The events of one type that a call brings, while its progress is shown. */
async function resultsOf<Type extends 'file' | 'released'> (client: DaemonClient, call: Call, type: Type, doing: string): Promise<Array<Result<Type>>> {
  const results: Array<Result<Type>> = []
  await withProgress(doing, async progress => {
    for await (const event of client.events(call)) {
      if (event.type === 'checking') progress.update(`${doing}: ${plural(event.blocks, 'block')}`)
      const { type: found, ...result } = event
      if (found === type) results.push(result as Result<Type>)
    }
  })
  return results
}

async function add (path: string, { repo, json, name }: CommonFlags & { name?: string }): Promise<void> {
  const client = await DaemonClient.of(repo)
  const { addPath } = await import('../storage/add.ts')
  const { cid, bytes } = await withProgress('Adding', async progress => addPath(client, path, name, progress))
  if (json) printJson({ cid: cid.toString(), bytes })
  else print(cid.toString())
}

async function cat (input: string, { repo, json, output }: CommonFlags & { output?: string }): Promise<void> {
  if (json && output === undefined) throw new UsageError('With --json, give --output, as the file and the JSON cannot share standard output.')
  const target = parseTarget(input)
  const blocks = remoteBlocks(await DaemonClient.of(repo))
  const { catToFile, catToStdout } = await import('../storage/cat.ts')
  if (output === undefined) return withProgress('Reading', async progress => catToStdout(blocks, target, progress))
  const bytes = await withProgress('Reading', async progress => catToFile(blocks, target, output, progress))
  if (json) printJson({ output, bytes })
}

async function get (input: string, flags: CommonFlags & { output?: string, force?: boolean }): Promise<void> {
  const target = parseTarget(input)
  const blocks = remoteBlocks(await DaemonClient.of(flags.repo))
  const { restore } = await import('../storage/get.ts')
  const restored = await withProgress('Restoring', async progress => restore(blocks, target, flags, progress))
  if (flags.json) printJson(restored)
  else print(`Restored ${plural(restored.files, 'file')}, ${formatBytes(restored.bytes)}, to ${shellWord(restored.output)}`)
  if (restored.skipped === 0) return
  note(`${plural(restored.skipped, 'item')} could not be restored.`)
  process.exitCode = EXIT_FAILED
}

async function listFolder (input: string, { repo, json }: CommonFlags): Promise<void> {
  const target = parseTarget(input)
  const blocks = remoteBlocks(await DaemonClient.of(repo))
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

async function listAdded ({ repo, json, unlisted }: CommonFlags & { unlisted?: boolean }): Promise<void> {
  const files = await resultsOf(await DaemonClient.of(repo), { path: unlisted ? 'unlisted' : 'files' }, 'file', 'Listing')
  files.sort((a, b) => (a.addedAt ?? '').localeCompare(b.addedAt ?? '') || b.size - a.size)
  if (json) return printJson({ files })
  if (files.length === 0) return note(unlisted ? 'This node has no unlisted files.' : 'Nothing is listed. For files that were added before this node kept a list, use --unlisted.')
  const rows = files.map(({ cid, name = '', size, isFolder, addedAt = '', partlyRemoved }) => unlisted
    ? [cid, formatBytes(size), isFolder ? 'folder' : 'file']
    : [cid, formatBytes(size), partlyRemoved ? 'partly removed' : addedAt.replace(/\.\d+/, ''), shown(name || '-', isFolder)])
  for (const line of columns([unlisted ? ['CID', 'SIZE', 'TYPE'] : ['CID', 'SIZE', 'ADDED', 'NAME'], ...rows])) print(line)
}

function showRemoved ({ cid, name = '', released, shared, unlisted }: Result<'released'>): void {
  const kept = shared + unlisted === 0 ? '' : `, and kept ${formatCount(shared + unlisted)} that other files need`
  print(`Removed ${cid}${name === '' ? '' : ` (${name})`}: released ${plural(released, 'block')}${kept}.`)
  if (unlisted > 0) note(`${plural(unlisted, 'block')} of it may belong to files that are not on the list. See "shingle ls --unlisted".`)
}

async function remove (inputs: string[], { repo, json, unlisted }: CommonFlags & { unlisted?: boolean }): Promise<void> {
  const targets = inputs.map(parseTarget)
  const inner = targets.find(({ names }) => names.length > 0)
  if (inner !== undefined) throw new UsageError(`${pathOf(inner)} is inside a folder, and only what was added can be removed. Nothing was.`)
  const client = await DaemonClient.of(repo)
  const removed: Array<Result<'released'>> = []
  const failures: Array<{ cid: string, error: ErrorReport }> = []
  for (const cid of new Set(targets.map(pathOf))) {
    try {
      const [file] = await resultsOf(client, { method: 'DELETE', path: `${unlisted ? 'unlisted' : 'files'}/${cid}` }, 'released', 'Removing')
      removed.push(file)
      if (!json) showRemoved(file)
    } catch (error) {
      failures.push({ cid, error: reportOf(error) })
      note(`error: ${(error as Error).name === 'NotFoundError' ? '' : `Cannot remove ${cid}. `}${withAdvice(reportOf(error))}`)
      process.exitCode = EXIT_FAILED
    }
  }
  if (json) printJson({ removed, failures })
}

export function addFileCommands (program: Command): void {
  defineCommand(program, 'add <path>', 'keep a file or a folder in the block store, and print its CID', 'shingle add backup.tar', 'tar c photos | shingle add - --name photos.tar')
    .option('--name <name>', 'what "shingle ls" calls it (default: its own name)')
    .action(async (path: string, _, command: Command) => add(path, command.optsWithGlobals()))

  defineCommand(program, 'ls [cid]', 'list what this node has added, or what a folder holds', 'shingle ls', 'shingle ls bafy.../2026')
    .option('--unlisted', 'list the files that this node claims and has no record of, as from an earlier release')
    .action(async (input: string | undefined, { unlisted }: { unlisted?: boolean }, command: Command) => {
      if (input !== undefined && unlisted) throw new UsageError('Give either a CID or --unlisted.')
      await (input === undefined ? listAdded(command.optsWithGlobals()) : listFolder(input, command.optsWithGlobals()))
    })

  defineCommand(program, 'cat <cid>', 'read a file from the block store', 'shingle cat bafy... > backup.tar', 'shingle cat bafy.../2026/march.jpg --output march.jpg')
    .option('-o, --output <file>', 'write it here instead of to standard output')
    .action(async (input: string, _, command: Command) => cat(input, command.optsWithGlobals()))

  defineCommand(program, 'get <cid>', 'restore a file or a folder from the block store', 'shingle get bafy... --output photos', 'shingle get bafy.../2026')
    .option('-o, --output <path>', 'restore it here (default: its name, or its CID)')
    .option('-f, --force', 'overwrite files that are there; others in a folder stay')
    .action(async (input: string, _, command: Command) => get(input, command.optsWithGlobals()))

  defineCommand(program, 'rm <cid...>', 'remove what this node has added, and free the blocks that nothing else needs', 'shingle rm bafy...')
    .option('--unlisted', 'remove files that "shingle ls --unlisted" shows')
    .action(async (inputs: string[], _, command: Command) => remove(inputs, command.optsWithGlobals()))
}
