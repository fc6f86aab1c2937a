import type { Command } from 'commander'
import { defineCommand, wholeNumber } from '../cli/command.ts'

export function addDemoCommand (program: Command): void {
  defineCommand(program, 'demo', 'run a small network on this machine, crash a third of it, and find everything again', 'shingle demo --nodes 32')
    .option('--nodes <count>', 'how many nodes to start', wholeNumber(3, 128), 16)
    .option('--api <host:port>', 'where a terminal run serves its dashboard', '127.0.0.1:0')
    .option('--no-dashboard', 'end after the report, on a terminal too')
    .action(async (_, command: Command) => {
      const { runDemo } = await import('../demo/run.ts')
      await runDemo(command.optsWithGlobals())
    })
}
