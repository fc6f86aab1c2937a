import { Option } from 'commander'
import type { Command } from 'commander'
import type { Answer, ApiEvent } from '../api-types.ts'
import { errorFrom } from '../errors.ts'
import { formatDuration, plural } from '../format.ts'
import { parseDuration } from '../input/amounts.ts'
import { DaemonClient } from './client.ts'
import type { Call } from './client.ts'
import type { CommonFlags } from './command.ts'
import { columns, note } from './output.ts'
import { withProgress } from './progress.ts'

const VERIFY_MODES = ['auto', 'always', 'never']
/** The most that a timer takes. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1

export interface LookupFlags extends CommonFlags {
  verify?: string
  trace?: boolean
  timeout?: string
}

/** What `--json` adds to a lookup's result. */
export interface LookupSummary {
  hops: number
  durationMs: number
  trace?: Answer[]
  /** Set if the time ran out after some results had come. */
  timedOut?: true
}

export function withLookupFlags (command: Command): Command {
  return command
    .addOption(new Option('--verify [mode]', 'ask along many paths, so that lying peers cannot hide the answer').choices(VERIFY_MODES).preset('always'))
    .option('--trace', 'show each hop and its time')
    .option('--timeout <time>', 'give up after this long, such as 500ms or 5s')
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
  const timeoutMs = flags.timeout === undefined ? undefined : Math.min(parseDuration(flags.timeout, 1), LONGEST_TIMEOUT_MS)
  const client = await DaemonClient.of(flags.repo)
  const signal = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs)
  const trace: Answer[] = []
  let [durationMs, results] = [timeoutMs ?? 0, 0]
  const timedOut = await withProgress('Looking up', async progress => {
    for await (const event of client.events({ ...call, query: { ...call.query, verify: flags.verify }, signal })) {
      progress.clear()
      if (event.type === 'answer') {
        const { type, ...answer } = event
        trace.push(answer)
        if (flags.trace && !flags.json) note(...describe(answer))
      } else if (event.type === 'done') {
        durationMs = event.durationMs
      } else if (event.type !== 'alive') {
        results++
        onResult(event)
      }
    }
    return undefined
  }).catch((error: unknown): true => {
    if (signal === undefined || error !== signal.reason) throw error
    if (results === 0) throw errorFrom({ name: 'TimeoutError', message: `The lookup timed out after ${flags.timeout}, with no answer either way.` })
    note(`The lookup timed out after ${flags.timeout}, so there may be more.`)
    return true
  })
  if (flags.trace && !flags.json && trace.length === 0) note(`Answered by this node, ${formatDuration(durationMs)}`)
  return { hops: trace[0]?.hops ?? 0, durationMs, trace: flags.trace ? trace : undefined, timedOut }
}
