import { messageOf } from '@shingle/overlay'
import { Command } from 'commander'
import { wholeNumber } from './flags.ts'
import { scenarios } from './scenarios/index.ts'
import { progressBar, table } from './terminal.ts'
import type { CommonFlags, Scenario } from './scenarios/scenario.ts'

async function run (scenario: Scenario, flags: CommonFlags & { json?: boolean }): Promise<void> {
  const bar = progressBar()
  try {
    const figures = await scenario.run(flags, bar.update).finally(bar.clear)
    const report = {
      scenario: scenario.name,
      nodes: flags.nodes,
      seed: flags.seed,
      ...figures
    }
    console.log(flags.json === true ? JSON.stringify(report) : table(report))
    // On stderr, so that stdout is the same for the same seed.
    console.error(`Took ${Math.round(process.uptime())} s and ${Math.round(process.resourceUsage().maxRSS / 1024)} MB.`)
    if (figures.passed === false) process.exitCode = 1
  } catch (error) {
    console.error(`error: ${messageOf(error)}`)
    process.exitCode = 1
  }
}

const program = new Command('npm run --silent sim --')
  .description('Runs the shipped protocol on a virtual clock and network. The same seed gives the same run.')
  .showHelpAfterError('(add --help for the scenarios and their options)')
  .exitOverride(error => process.exit(error.exitCode === 0 ? 0 : 2))

for (const scenario of scenarios) {
  const command = program.command(scenario.name)
    .description(scenario.description)
    .option('--nodes <n>', 'the size of the network', wholeNumber(2, 200_000), scenario.defaultNodes)
    .option('--seed <s>', 'decides every random choice', wholeNumber(0), 1)
    .option('--rtt <file>', 'a square matrix of round trips in ms, in place of generated ones')
    .option('--json', 'print one JSON object')
    .action(flags => run(scenario, flags))
  for (const option of scenario.options) command.addOption(option)
}

await program.parseAsync()
