import { once } from 'node:events'
import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import type { Tally } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import { EXIT_FAILED, EXIT_USAGE, defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { withAdvice } from '../cli/failure.ts'
import { drained, note, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import type { Progress } from '../cli/progress.ts'
import { Troubles } from '../cli/troubles.ts'
import { UsageError } from '../errors.ts'
import type { ErrorReport } from '../errors.ts'
import { formatCount, formatDuration, plural, shellWord } from '../format.ts'
import { parseCid, tryCid } from '../input/cid.ts'
import { openInput } from '../input/text.ts'
import { EXAMPLE_CID } from './find.ts'

const VERBS = {
  provide: { doing: 'Providing', done: 'Provided', field: 'provided', afterFailure: 'The daemon keeps them, and retries by itself.' },
  unprovide: { doing: 'Withdrawing', done: 'Withdrew', field: 'withdrawn', afterFailure: 'Run the command again to retry them.' }
}

type Verb = keyof typeof VERBS

async function hasPipedInput (): Promise<boolean> {
  if (process.stdin.isTTY) return false
  await once(process.stdin, 'readable')
  return process.stdin.readableLength > 0
}

/** Arguments are all checked before anything is sent. */
export async function sortInput (verb: string, args: string[], file: string | undefined): Promise<{ cids: string[], list?: string }> {
  const misplaced = args.find(arg => tryCid(arg) === undefined && existsSync(arg))
  if (misplaced !== undefined) throw new UsageError(`${misplaced} is a file, not a CID. If it lists CIDs, use: shingle ${verb} --file ${shellWord(misplaced)}`)
  const cids = args.filter(arg => arg !== '-').map(arg => parseCid(arg).toString())
  if (args.includes('-') && file !== undefined) throw new UsageError('Give one list: either - or --file.')
  const list = file ?? (args.includes('-') || (args.length === 0 && await hasPipedInput()) ? '-' : undefined)
  if (cids.length === 0 && list === undefined) throw new UsageError(`Give some CIDs, or a list: shingle ${verb} --file cids.txt`)
  return { cids, list }
}

async function send (verb: Verb, args: string[], flags: CommonFlags & { file?: string }, progress: Progress): Promise<void> {
  const { doing, done, field, afterFailure } = VERBS[verb]
  const { cids, list } = await sortInput(verb, args, flags.file)
  const input = list === undefined ? undefined : await openInput(list)
  const client = await DaemonClient.of(flags.repo)
  const place = (line: number): string => `${list === '-' ? 'standard input' : list}, line ${line}`
  const badLines = new Troubles<{ line: number, message: string }>(progress)
  const failures = new Troubles<{ cid: string, error: ErrorReport }>(progress)
  const leftOut = new Troubles<{ line: number, cid: string, why: string }>(progress)
  let sent = cids.length

  async function * body (): AsyncGenerator<string> {
    if (cids.length > 0) yield `${cids.join('\n')}\n`
    if (input === undefined) return
    const { readCidList } = await import('../input/cid-list.ts')
    for await (const batch of readCidList(input, {
      onBadLine: (line, message) => badLines.add({ line, message }, `${place(line)}: ${message}`),
      onLeftOut: (line, cid, why) => leftOut.add({ line, cid, why }, `${place(line)}: ${cid} was left out, as ${why}.`),
      onNote: (line, message) => note(`${place(line)}: ${message}`)
    })) {
      sent += batch.length
      yield `${batch.join('\n')}\n`
    }
  }

  let tally: Tally = { succeeded: 0, failed: 0 }
  let durationMs = 0
  for await (const event of client.events({ method: 'POST', path: verb, body: body() })) {
    if (event.type === 'progress') tally = event
    if (event.type === 'failed') failures.add({ cid: event.cid, error: event.error }, `${event.cid}: ${withAdvice(event.error)}`)
    if (event.type === 'done') durationMs = event.durationMs
    progress.update(`${doing}: ${formatCount(tally.succeeded)} done of ${formatCount(sent)} read${tally.failed > 0 ? `, ${formatCount(tally.failed)} failed` : ''}`)
  }
  progress.stop()

  const counts = { [field]: tally.succeeded, failed: tally.failed, skipped: badLines.count, leftOut: leftOut.count }
  if (flags.json) printJson({ ...counts, durationMs, failures: failures.kept, badLines: badLines.kept, leftOutCids: leftOut.kept })
  else print(`${done} ${plural(tally.succeeded, 'CID')} in ${formatDuration(durationMs)}.`)
  if (leftOut.count > 0) note(`Left out ${plural(leftOut.count, 'CID')} that the list mentions but does not ask for.`)
  if (badLines.count > 0) {
    note(`Skipped ${plural(badLines.count, 'bad line')}. Mend the list and run the command again: repeats do no harm.`)
    process.exitCode = EXIT_USAGE
  }
  if (tally.failed > 0) {
    note(`${plural(tally.failed, 'CID')} failed. ${afterFailure}`)
    process.exitCode = EXIT_FAILED
  }
}

function addListCommand (program: Command, verb: Verb, summary: string): void {
  defineCommand(program, verb, summary, `shingle ${verb} ${EXAMPLE_CID}`, `shingle ${verb} --file cids.csv`, `ipfs refs local | shingle ${verb}`)
    .argument('[cid...]', 'v0 or v1, bare or as /ipfs/... or ipfs://...')
    .option('--file <list>', 'a list of any length, as text, CSV or JSON; - is standard input')
    .action(async (cids: string[], _, command: Command) =>
      withProgress(VERBS[verb].doing, async progress => send(verb, cids, command.optsWithGlobals(), progress)))
}

/** Names are comments, and in JSON are outside the field "cids", so that `provide --file` reads either form back. */
async function listProvided ({ repo, json }: CommonFlags): Promise<void> {
  const client = await DaemonClient.of(repo)
  const names: string[] = []
  let opening = '{"cids":['
  for await (const event of client.events({ path: 'provided' })) {
    if (event.type !== 'provided') continue
    if (json) names.push(...event.names)
    else print(...event.names.map(name => `# name ${JSON.stringify(name)}`), ...event.cids)
    if (json && event.cids.length > 0) {
      process.stdout.write(`${opening}"${event.cids.join('","')}"`)
      opening = ','
    }
    await drained()
  }
  if (json) print(`${opening === ',' ? '' : opening}],"names":${JSON.stringify(names)}}`)
}

export function addProvideCommands (program: Command): void {
  addListCommand(program, 'provide', 'announce that this node has some CIDs, and keep renewing that')
  addListCommand(program, 'unprovide', "withdraw this node's provider records")
  defineCommand(program, 'provided', 'list the CIDs that this node provides, and the names that it publishes',
    'shingle provided > cids.txt',
    'shingle provided | shingle provide --repo other-node'
  ).action(async () => await listProvided(program.opts()))
}
