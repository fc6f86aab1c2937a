import { Command, CommanderError } from 'commander'
import { addDaemonCommand } from './daemon.ts'
import { addDemoCommand } from './demo.ts'
import { addFileCommands } from './files.ts'
import { addFindCommands } from './find.ts'
import { addInspectCommands } from './inspect.ts'
import { addMovingCommands } from './moving.ts'
import { addNameCommands } from './names.ts'
import { addProvideCommands } from './provide.ts'
import { addSetUpCommands } from './set-up.ts'
import { addStoreCareCommands } from './store-care.ts'
import { addWatchCommand } from './watch.ts'
import { version } from '../version.ts'
import { EXIT_USAGE } from '../cli/command.ts'
import { reportFailure } from '../cli/failure.ts'
import { bindVerifyMode } from '../cli/lookup.ts'
import { plainLines, printJson } from '../cli/output.ts'

/** Every command loads all of these files, so they import libp2p only inside an action. */
const COMMANDS = [
  addDemoCommand, addDaemonCommand, addSetUpCommands, addInspectCommands, addProvideCommands, addFindCommands, addNameCommands, addWatchCommand,
  addFileCommands, addMovingCommands, addStoreCareCommands
]

const EXAMPLES = `
Examples:
  shingle demo      see a whole network at work on this machine
  shingle daemon    run a node, then use the other commands in a second terminal

Exit codes: 0 for success, 1 for not found or failed, 2 for wrong use.`

function createProgram (): Command {
  const program = new Command('shingle')
    .description('A content and peer router for libp2p.')
    .version(version)
    .option('--repo <dir>', 'the folder of the node (default: $SHINGLE_REPO, or ~/.shingle)')
    .option('--json', 'print JSON')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (message, write) => write(plainLines(message)) })
    .showHelpAfterError('Add --help to see how to use it.')
    .addHelpText('after', EXAMPLES)
    .exitOverride()
  for (const add of COMMANDS) add(program)
  return program
}

export async function main (args: string[]): Promise<void> {
  const program = createProgram()
  try {
    await program.parseAsync(bindVerifyMode(args), { from: 'user' })
  } catch (error) {
    const json = program.opts().json === true
    if (!(error instanceof CommanderError)) return reportFailure(error, json)
    if (error.exitCode === 0) return
    // Commander has printed its message.
    if (json) printJson({ error: { name: 'UsageError', message: error.message.replace(/^error: /, '') } })
    process.exitCode = EXIT_USAGE
  }
}
