import type { Command } from 'commander'
import { DaemonClient } from '../cli/client.ts'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { UsageError } from '../errors.ts'
import { plural } from '../format.ts'

export function addStorageCommands (program: Command): void {
  defineCommand(program, 'add <path>', 'keep a file or a folder in the block store, and print its CID',
    'shingle add backup.tar',
    'tar c photos | shingle add -'
  ).action(async (path: string) => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    const { addPath } = await import('../storage/add.ts')
    const { cid, bytes } = await withProgress('Adding', async progress => addPath(client, path, progress))
    if (json) printJson({ cid: cid.toString(), bytes })
    else print(cid.toString())
  })

  defineCommand(program, 'cat <cid>', 'read a file from the block store',
    'shingle cat bafy... > backup.tar',
    'shingle cat bafy.../2026/march.jpg --output march.jpg'
  ).option('-o, --output <file>', 'write it here instead of to standard output').action(async (input: string, { output }: { output?: string }) => {
    const { repo, json } = program.opts<CommonFlags>()
    if (json && output === undefined) throw new UsageError('With --json, give --output, as the file and the JSON cannot share standard output.')
    const { catToFile, catToStdout, parseTarget } = await import('../storage/cat.ts')
    const target = parseTarget(input)
    const client = await DaemonClient.of(repo)
    if (output === undefined) return withProgress('Reading', async progress => catToStdout(client, target, progress))
    const bytes = await withProgress('Reading', async progress => catToFile(client, target, output, progress))
    if (json) printJson({ output, bytes })
  })

  defineCommand(program, 'drain', "move this host's lanes to other hosts, before it is retired", 'shingle drain').action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    await withProgress('Draining', async progress => {
      for await (const event of client.events({ method: 'POST', path: 'drain' })) {
        if (event.type === 'draining') progress.update(`Draining: ${plural(event.lanesLeft, 'lane')} to go`)
      }
    })
    if (json) printJson({ drained: true })
    else print('This host has no lanes left, and takes none until it is restarted. It is safe to switch off.')
  })
}
