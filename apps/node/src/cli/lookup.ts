import { Option } from 'commander'
import type { Command } from 'commander'
import type { Answer, ApiEvent } from '../api-types.ts'
import { formatDuration, plural } from '../format.ts'
import { DaemonClient } from './client.ts'
import type { Call } from './client.ts'
import type { CommonFlags } from './command.ts'
import { columns, note } from './output.ts'
import { withProgress } from './progress.ts'

const VERIFY_MODES = ['auto', 'always', 'never']

export interface LookupFlags extends CommonFlags {
  verify?: string
  trace?: boolean
}

/** What `--json` adds to a lookup's result. */
export interface LookupSummary {
  hops: number
  durationMs: number
  trace?: Answer[]
}

export function withLookupFlags (command: Command): Command {
  return command
    .addOption(new Option('--verify [mode]', 'ask along many paths, so that lying peers cannot hide the answer').choices(VERIFY_MODES).preset('always'))
    .option('--trace', 'show each hop and its time')
}

/** Keeps a bare `--verify` from taking the CID after it as its mode. */
export function bindVerifyMode (args: string[]): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length
  return args.map((arg, index) => arg === '--verify' && index < end && !VERIFY_MODES.includes(args[index + 1]) ? '--verify=always' : arg)
}

function describe ({ point, hops, durationMs, wide, path }: Answer): string[] {
  const route = path.length === 0 ? 'answered by this node' : plural(hops, 'hop')
  return [
    `${wide ? 'Wide path' : 'Path'} to point ${point.toFixed(4)}: ${route}, ${formatDuration(durationMs)}`,
    ...columns(path.map((hop, index) => [`  hop ${index + 1}`, hop.peer, `at ${hop.position.toFixed(4)}`, formatDuration(hop.durationMs)]))
  ]
}

/** Runs a lookup on the daemon. Results go to `onResult` as they come, and the trace to stderr. */
export async function lookUp (call: Call, flags: LookupFlags, onResult: (event: ApiEvent) => void): Promise<LookupSummary> {
  const client = await DaemonClient.of(flags.repo)
  const trace: Answer[] = []
  let durationMs = 0
  await withProgress('Looking up', async progress => {
    for await (const event of client.events({ ...call, query: { ...call.query, verify: flags.verify } })) {
      progress.clear()
      if (event.type === 'answer') {
        const { type, ...answer } = event
        trace.push(answer)
        if (flags.trace && !flags.json) note(...describe(answer))
      } else if (event.type === 'done') {
        durationMs = event.durationMs
      } else {
        onResult(event)
      }
    }
  })
  if (flags.trace && !flags.json && trace.length === 0) note(`Answered by this node, ${formatDuration(durationMs)}`)
  return { hops: trace[0]?.hops ?? 0, durationMs, trace: flags.trace ? trace : undefined }
}
