import { spawnSync } from 'node:child_process'
import { BIN, NODE, Run } from './daemons.ts'

/** util-linux's `script` gives a command a terminal. */
export const hasTerminal = spawnSync('script', ['--version']).status === 0

/** Runs `shingle` on a terminal. Both its streams arrive on stdout, and stdin is the keyboard. */
export function runOnTerminal (args: string[]): Run {
  const command = [NODE, BIN, ...args].map(word => `'${word.replaceAll("'", "'\\''")}'`).join(' ')
  return new Run(['script', '--quiet', '--return', '--command', `exec ${command}`, '/dev/null'], { open: true, env: { TERM: 'xterm', SHELL: '/bin/sh' } })
}
