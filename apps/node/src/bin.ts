#!/usr/bin/env node
import { main } from './commands/program.ts'
import { codeOf, reasonOf } from './errors.ts'

// A reader such as `head` may leave early, which is no failure of ours.
process.stdout.on('error', error => {
  if (codeOf(error) === 'EPIPE') process.exit()
  console.error(`error: Cannot write the output: ${reasonOf(error)}.`)
  process.exit(1)
})
process.stderr.on('error', () => {})

await main(process.argv.slice(2))

// A command that failed may still be waiting for input, which would keep the process alive.
for (const stream of [process.stdout, process.stderr]) await new Promise(resolve => stream.write('', resolve))
process.exit()
