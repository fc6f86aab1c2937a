import { InvalidArgumentError } from 'commander'
import type { Command } from 'commander'

/** The flags that every command takes. */
export interface CommonFlags {
  repo?: string
  json?: boolean
}

export const EXIT_FAILED = 1
export const EXIT_USAGE = 2

/** Adds a command whose help ends with examples. */
export function defineCommand (program: Command, usage: string, summary: string, ...examples: string[]): Command {
  return program.command(usage)
    .description(summary)
    .addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map(example => `  ${example}`).join('\n')}`)
}

export function wholeNumber (min: number, max: number): (text: string) => number {
  return text => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`)
  }
}
