// The commands that move content between the store and other IPFS tools.
import { basename } from 'node:path'
import { PINNING_PATH } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import { EXIT_FAILED, EXIT_USAGE, defineCommand } from '../cli/command.ts'
import { withAdvice } from '../cli/failure.ts'
import { note, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { Troubles } from '../cli/troubles.ts'
import { UsageError } from '../errors.ts'
import { formatBytes, formatCount, plural } from '../format.ts'
import { openInput } from '../input/text.ts'
import { repoPaths } from '../repo/paths.ts'
import { makePinningToken, readPinningToken } from '../repo/pinning-token.ts'
import { remoteBlocks } from '../storage/remote-blocks.ts'
import { findTarget } from '../storage/target.ts'
import { Transfer } from '../storage/transfer.ts'
import { sortInput } from './provide.ts'
import type { Identity, ListedFile } from '../api-types.ts'
import type { CommonFlags } from '../cli/command.ts'
import type { Progress } from '../cli/progress.ts'
import type { ErrorReport } from '../errors.ts'
import type { Command } from 'commander'

async function importCar (path: string, { repo, json, name }: CommonFlags & { name?: string }, progress: Progress): Promise<void> {
  if (path === '-' && process.stdin.isTTY) throw new UsageError('Pipe a CAR into this, as in: ipfs dag export CID | shingle import -')
  const body = await openInput(path)
  const query = { name: name ?? (path === '-' ? '' : basename(path).replace(/\.car$/i, '')) }
  const transfer = new Transfer('Importing', 0, progress)
  const files: ListedFile[] = []
  let leftOut = 0
  for await (const event of (await DaemonClient.of(repo)).events({ method: 'POST', path: 'import', query, body })) {
    const { type, ...file } = event
    if (event.type === 'storing') transfer.reach(event.bytes)
    if (event.type === 'left-out') leftOut = event.blocks
    if (type === 'file') files.push(file as ListedFile)
  }
  progress.stop()
  if (json) printJson({ files, leftOut })
  else print(...files.map(({ cid }) => cid))
  if (leftOut > 0) note(`Left out ${plural(leftOut, 'block')} that no root of the CAR leads to.`)
}

async function exportCar (input: string, { repo, json, output }: CommonFlags & { output?: string }, progress: Progress): Promise<void> {
  if (output === undefined && (json || process.stdout.isTTY)) throw new UsageError(`A CAR is binary. Give --output${json ? '' : ', or pipe it into another program'}.`)
  const client = await DaemonClient.of(repo)
  const [blocks, target] = [remoteBlocks(client), await findTarget(client, input)]
  const [{ carOf, traverse, wholeDag }, { toFile, toStdout }, { find }] = await Promise.all([
    import('../storage/car.ts'), import('../storage/cat.ts'), import('../storage/unixfs.ts')
  ])
  // Before anything is written, so that a CID that is not stored leaves no stump.
  const { cid } = await find(blocks, target)
  const car = new Transfer('Exporting', 0, progress).counted(carOf(cid, traverse(blocks, wholeDag(cid))))
  if (output === undefined) return await toStdout(car, progress)
  const bytes = await toFile(car, output)
  if (json) printJson({ cid: cid.toString(), output, bytes })
}

async function pin (args: string[], flags: CommonFlags & { file?: string, name?: string, from?: string[] }, progress: Progress): Promise<void> {
  const { cids, list } = await sortInput('pin', args, flags.file)
  const [{ readPinList }, { parseOrigin }] = await Promise.all([import('../input/pin-list.ts'), import('../pins/request.ts')])
  const origins = flags.from?.map(parseOrigin)
  const input = list === undefined ? undefined : await openInput(list)
  const client = await DaemonClient.of(flags.repo)
  const place = (line: number): string => `${list === '-' ? 'standard input' : list}, line ${line}`
  const badLines = new Troubles<{ line: number, message: string }>(progress)
  const failures = new Troubles<{ cid: string, error: ErrorReport }>(progress)
  const leftOut = new Troubles<undefined>(progress)
  let parts = 0
  const lineFor = (cid: string, name: string = ''): string => `${JSON.stringify({ cid, name: flags.name ?? name, origins })}\n`

  async function * body (): AsyncGenerator<string> {
    yield * cids.map(cid => lineFor(cid))
    if (input === undefined) return
    for await (const pins of readPinList(input, {
      onBadLine: (line, message) => badLines.add({ line, message }, `${place(line)}: ${message}`),
      onLeftOut: (line, cid, why) => leftOut.add(undefined, `${place(line)}: ${cid} was left out, as ${why}.`),
      onNote: (line, message) => note(`${place(line)}: ${message}`)
    }, () => parts++)) yield pins.map(({ cid, name }) => lineFor(cid.toString(), name)).join('') || '\n'
  }

  process.once('SIGINT', () => {
    progress.stop()
    note('The daemon goes on with the pins that it has been given. See "shingle ls --pinning".')
    process.kill(process.pid, 'SIGINT')
  })
  let tally = { succeeded: 0, bytes: 0 }
  for await (const event of client.events({ method: 'POST', path: 'pins', body: body() })) {
    if (event.type === 'failed') failures.add({ cid: event.cid, error: event.error }, `${event.cid}: ${withAdvice(event.error)}`)
    if (event.type !== 'pinning') continue
    tally = event
    progress.update(`Pinning: ${formatCount(event.succeeded)} of ${formatCount(event.listed)}, ${formatBytes(event.bytes)}`)
  }
  progress.stop()
  const { succeeded: pinned, bytes } = tally
  // A program before us in a pipe may have failed, which must not pass for a finished move.
  if (pinned + failures.count + badLines.count === 0) throw new UsageError('The list has nothing to pin.')
  if (flags.json) printJson({ pinned, bytes, failed: failures.count, skipped: badLines.count, leftOut: leftOut.count, failures: failures.kept, badLines: badLines.kept })
  else print(`Pinned ${plural(pinned, 'CID')}.`)
  if (parts > 0) note(`Passed over ${plural(parts, 'indirect pin')}. Each goes with the pin that leads to it.`)
  if (badLines.count > 0) note(`Skipped ${plural(badLines.count, 'bad line')}. Mend the list and run the command again: repeats do no harm.`)
  if (failures.count > 0) {
    note(`${plural(failures.count, 'CID')} could not be pinned yet. The daemon goes on trying. --from names a node that has them, and "shingle rm" gives one up.`)
  }
  process.exitCode = failures.count > 0 ? EXIT_FAILED : badLines.count > 0 ? EXIT_USAGE : 0
}

async function showPinService ({ repo, json, newToken }: CommonFlags & { newToken?: boolean }): Promise<void> {
  const client = await DaemonClient.of(repo)
  // This fails on a node that has no store.
  const [{ api }] = await Promise.all([client.json<Identity>({ path: 'id' }), client.json({ path: 'store' })])
  const paths = repoPaths(repo)
  const token = (newToken ? undefined : await readPinningToken(paths)) ?? await makePinningToken(paths)
  if (json) printJson({ endpoint: api + PINNING_PATH, token })
  else print(`${api}${PINNING_PATH} ${token}`)
}

export function addMovingCommands (program: Command): void {
  defineCommand(program, 'import <car>', 'keep each root of a CAR as a file, and print its CID', 'shingle import site.car', 'ipfs dag export bafy... | shingle import - --name site')
    .option('--name <name>', 'what "shingle ls" calls it (default: the name of the CAR, less .car)')
    .action(async (path: string, _, command: Command) => withProgress('Importing', async progress => importCar(path, command.optsWithGlobals(), progress)))

  defineCommand(program, 'export <name>', 'write a file or a folder as a CAR, by name or CID', 'shingle export site --output site.car', 'shingle export bafy... | ipfs dag import')
    .option('-o, --output <file>', 'write it here instead of to standard output')
    .action(async (input: string, _, command: Command) => withProgress('Exporting', async progress => exportCar(input, command.optsWithGlobals(), progress)))

  const pinExamples = ['shingle pin bafy...', 'ipfs pin ls --names | shingle pin --from /ip4/192.0.2.7/tcp/4001']
  defineCommand(program, 'pin [cid...]', 'fetch content from other IPFS nodes into the block store', ...pinExamples)
    .option('--file <list>', 'a list of any length, as text, CSV or JSON; - is standard input')
    .option('--from <multiaddr>', 'ask this node first; repeatable', (address: string, earlier: string[] = []) => [...earlier, address])
    .option('--name <name>', 'what "shingle ls" calls them (default: their names in the list)')
    .action(async (cids: string[], _, command: Command) => withProgress('Pinning', async progress => pin(cids, command.optsWithGlobals(), progress)))

  defineCommand(program, 'pin-service', "print the address and the token of this daemon's Pinning Service API", 'ipfs pin remote service add shingle $(shingle pin-service)')
    .option('--new-token', 'make another token, and so end the old one')
    .action(async (_, command: Command) => showPinService(command.optsWithGlobals()))
}
