import { reportOf } from '../errors.ts'
import type { ErrorReport } from '../errors.ts'
import { EXIT_FAILED, EXIT_USAGE } from './command.ts'
import { note, printJson } from './output.ts'

/** The router's errors say what went wrong. These say what an operator can do about it. */
const ADVICE = new Map([
  ['NoPeersError', 'See "shingle peers". If it lists none, start another node, or add --bootstrap to the settings of this one.'],
  ['ClockSkewError', "Set this machine's clock, for instance with NTP."],
  ['NoMajorityError', 'The network may be settling. Try again in a moment.'],
  ['LimitExceededError', 'Limits are set under "router" in the config file.'],
  ['SettingsMismatchError', 'Give every node of the network the same --router, --coding and --slot-size settings.'],
  ['NotAllowedError', 'Add it to --allow on every host.'],
  ['StoreFullError', '"shingle hosts" shows what each host offers with --storage, and "shingle rm" frees space.'],
  ['StorageError', 'Check the disk that holds the repo.']
])

export function withAdvice ({ name, message }: ErrorReport): string {
  const advice = ADVICE.get(name)
  return advice === undefined ? message : `${message.replace(/\.?$/, '.')} ${advice}`
}

export function reportFailure (error: unknown, json: boolean): void {
  const report = reportOf(error)
  note(`error: ${withAdvice(report)}`)
  if (json) printJson({ error: report })
  process.exitCode = report.name === 'UsageError' ? EXIT_USAGE : EXIT_FAILED
}
