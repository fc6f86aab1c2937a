import { reportOf } from '../errors.ts'
import type { ErrorReport } from '../errors.ts'
import { isChoice } from '../choice.ts'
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
  ['StorageError', 'See "shingle hosts", and check the disk of any host that is named.']
])

export function withAdvice ({ name, message }: ErrorReport): string {
  const advice = ADVICE.get(name)
  return advice === undefined ? message : `${message.replace(/\.?$/, '.')} ${advice}`
}

/** Only a choice has several lines. In any other message a line break is a peer's or a user's text. */
export function noteFailure (report: ErrorReport, lead: string = ''): void {
  const text = `error: ${lead}${withAdvice(report)}`
  note(...isChoice(report) ? text.split('\n') : [text])
}

export function reportFailure (error: unknown, json: boolean): void {
  const report = reportOf(error)
  noteFailure(report)
  if (json) printJson({ error: report })
  process.exitCode = report.name === 'UsageError' ? EXIT_USAGE : EXIT_FAILED
}
