import { writeFile } from 'node:fs/promises'
import { messageOf } from '@shingle/overlay'
import { generatedLatency } from '@shingle/sim'
import { Command, InvalidArgumentError, Option } from 'commander'
import { callersPath, positiveNumber, wholeNumber } from '../flags.ts'
import { readLatency } from '../rtt-file.ts'
import { table } from '../terminal.ts'
import { runChild } from './child.ts'
import { describeMachine } from './machine.ts'
import { comparisonChart } from './routers/chart.ts'
import { compare } from './routers/compare.ts'
import { ROUTERS, ROWS } from './routers/plan.ts'
import { MAX_ROUND_TRIP_MS } from './routers/relay.ts'
import { comparisonTable } from './routers/report.ts'
import type { RouterName, RowName } from './routers/plan.ts'

interface CompareFlags {
  nodes?: number
  seed: number
  samples: number
  restSeconds: number
  idleSeconds: number
  router?: RouterName[]
  defaults?: boolean
  rows?: RowName[]
  relay?: boolean
  rtt?: string
  chart?: string
  json?: boolean
}

function rowNames (text: string): RowName[] {
  const names = text.split(',').map(name => name.trim())
  const unknown = names.find(name => !ROWS.includes(name as RowName))
  if (unknown !== undefined) throw new InvalidArgumentError(`There is no row "${unknown}". The rows are ${ROWS.join(', ')}.`)
  return ROWS.filter(name => names.includes(name))
}

async function runComparison (flags: CompareFlags): Promise<void> {
  const latency = flags.rtt !== undefined ? readLatency(flags.rtt) : flags.relay === true ? generatedLatency() : undefined
  const usual = latency === undefined ? { nodes: 64, rows: [...ROWS] } : { nodes: 96, rows: ROWS.filter(name => name !== 'bulk') }
  const able = ROUTERS.filter(router => router !== 'hyperdht' || (latency === undefined && flags.defaults !== true))
  const { seed, samples, restSeconds, idleSeconds, defaults, router: routers = able, rows = usual.rows, nodes = usual.nodes } = flags
  if (!routers.every(router => able.includes(router))) throw new Error('hyperdht runs only on plain loopback: it uses neither TCP relays nor libp2p')
  const comparison = await compare({ nodes, seed, samples, restSeconds, idleSeconds, defaults, rows, latency, routers })
  console.log(flags.json === true ? JSON.stringify({ ...comparison, machine: describeMachine() }) : comparisonTable(comparison))
  if (flags.chart !== undefined) await writeFile(callersPath(flags.chart), comparisonChart(comparison))
}

function print (figures: object, json: boolean | undefined): void {
  const report = { ...figures, machine: describeMachine() }
  console.log(json === true ? JSON.stringify(report) : table(report))
}

const withCommonFlags = (command: Command): Command => command
  .option('--seed <s>', 'decides the identities, the keys and who asks', wholeNumber(0, 2 ** 32), 1)
  .option('--json', 'print one JSON object')

const program = withCommonFlags(new Command('npm run --silent bench --'))
  .description('Runs the same work on kad-dht, hyperdht and Shingle, on real sockets. The commands measure fleets and daemons. All traffic stays on loopback.')
  .enablePositionalOptions()
  .showHelpAfterError('(add --help for the options)')
  .exitOverride(error => process.exit(error.exitCode === 0 ? 0 : 2))
  .option('--nodes <n>', 'the size of the network (default: 64, or 96 behind relays)', wholeNumber(4, 256))
  .addOption(new Option('--router <names...>', 'run only these routers').choices(ROUTERS))
  .option('--rows <names>', `run only some of: ${ROWS.join(', ')} (default: all, but no bulk behind relays)`, rowNames)
  .option('--samples <n>', 'calls in each row; firstProvider makes four times as many', wholeNumber(1, 10_000), 20)
  .option('--rest-seconds <s>', 'how long the network rests after the joins', wholeNumber(0, 3600), 60)
  .option('--idle-seconds <s>', 'how long idle traffic is counted', positiveNumber, 30)
  .option('--relay', 'put a delaying relay in front of each node, with generated round trips')
  .option('--rtt <file>', `the same, with a square matrix of round trips in ms, capped at ${MAX_ROUND_TRIP_MS}`)
  .addOption(new Option('--defaults', "leave libp2p's connection monitor and yamux's pings on").conflicts(['relay', 'rtt']))
  .option('--chart <file>', 'also draw the medians as SVG')
  .action(runComparison)

// These load libp2p, which takes a while, so only when they run.
withCommonFlags(program.command('turns'))
  .description('hyperdht and Shingle in one process, taking turns call by call')
  .option('--nodes <n>', 'the size of each network', wholeNumber(4, 256), 64)
  .option('--samples <n>', 'calls in each row', wholeNumber(1, 10_000), 300)
  .option('--rest-seconds <s>', 'how long the networks rest after the joins', wholeNumber(0, 3600), 60)
  .action(async flags => print(await runChild(new URL('routers/in-turns', import.meta.url), flags), flags.json))

withCommonFlags(program.command('gone'))
  .description('the first provider of a key that has three live ones among many that crashed, beside that of a key with one')
  .option('--nodes <n>', 'the servers', wholeNumber(2, 256), 64)
  .option('--gone <n>', 'the providers that crash', wholeNumber(1, 900), 200)
  .option('--silent', 'freeze them with their connections open, in place of killing them')
  .option('--rest-seconds <s>', 'from the crash until the first read (default: 5, or 60 if silent)', wholeNumber(0, 3600))
  .option('--samples <n>', 'reads of each key', wholeNumber(1, 10_000), 500)
  .action(async flags => print(await (await import('./gone/compare.ts')).compareGone(flags), flags.json))

withCommonFlags(program.command('fleet'))
  .description('grows real TCP nodes over several processes, calls on them, kills a quarter and calls again; then simulates the same')
  .option('--nodes <n>', 'the size of the network', wholeNumber(8, 4000), 1000)
  .option('--processes <n>', 'a multiple of four; each needs up to 150 open files for every node (default: 4 for each 500 nodes)', wholeNumber(4, 64))
  .option('--joins-at-once <n>', 'how many nodes are joining at any time', wholeNumber(1, 64), 3)
  .option('--lookups <n>', 'before the kill, and again after it', wholeNumber(1, 100_000), 2000)
  .option('--rest-seconds <s>', 'how long the network rests after the joins', wholeNumber(0, 3600), 60)
  .option('--dimensions <d>', "fix the jump table's digits", wholeNumber(1, 3))
  .addOption(new Option('--geometry <name>', 'how lookups are routed').choices(['jump', 'halving']).default('jump'))
  .addOption(new Option('--only <kind>', 'run only one of the two').choices(['real', 'simulated']))
  .action(async flags => print(await (await import('./fleet/compare.ts')).compareFleets(flags), flags.json))

withCommonFlags(program.command('bulk'))
  .description('one daemon provides a long list to others, while a client looks up')
  .option('--keys <n>', 'the length of the list', wholeNumber(1, 2_000_000), 100_000)
  .option('--holders <n>', 'daemons that each store every key', wholeNumber(1, 8), 2)
  .action(async flags => print(await (await import('./daemons/bulk.ts')).bulk(flags), flags.json))

withCommonFlags(program.command('serve'))
  .description('the lookups a second that one daemon serves')
  .option('--keys <n>', 'how many it holds', wholeNumber(1, 1_000_000), 20_000)
  .option('--seconds <s>', 'how long to ask', wholeNumber(1, 3600), 10)
  .action(async flags => print(await (await import('./daemons/serve.ts')).serve(flags), flags.json))

withCommonFlags(program.command('flood'))
  .description('one peer floods one daemon of a network, which has a 256 MB heap, while a client looks up through it')
  .option('--servers <n>', 'the size of the network', wholeNumber(1, 100), 24)
  .option('--seconds <s>', 'how long to flood', wholeNumber(1, 3600), 60)
  .action(async flags => print(await (await import('./daemons/flood.ts')).flood(flags), flags.json))

withCommonFlags(program.command('cost'))
  .description('the time to start a daemon and to run a command, and what an idle daemon uses')
  .option('--peers <n>', 'the other servers', wholeNumber(1, 200), 50)
  .option('--seconds <s>', 'how long to watch it idle', wholeNumber(1, 3600), 300)
  .action(async flags => print(await (await import('./daemons/cost.ts')).cost(flags), flags.json))

withCommonFlags(program.command('restart'))
  .description('how soon a daemon with many records answers again, after a kill and after a stop')
  .option('--keys <n>', 'how many it holds', wholeNumber(1, 2_000_000), 1_000_000)
  .action(async flags => print(await (await import('./daemons/restart.ts')).restart(flags), flags.json))

withCommonFlags(program.command('storage'))
  .description("eight daemons keep a file while four are killed, beside Helia's bitswap")
  .option('--megabytes <n>', 'the size of the file; it takes three times that of disk and of memory', wholeNumber(1, 20_000), 1000)
  .option('--no-sync', 'have the hosts acknowledge writes without syncing them')
  .action(async flags => print(await (await import('./daemons/storage.ts')).storage(flags), flags.json))

withCommonFlags(program.command('busy'))
  .description('a client looks up through one of eight daemons, while that adds a file')
  .option('--megabytes <n>', 'the size of the file', wholeNumber(1, 20_000), 300)
  .action(async flags => print(await (await import('./daemons/storage.ts')).lookupsWhileAdding({ ...flags, sync: true }), flags.json))

withCommonFlags(program.command('coder'))
  .description("the block store's Reed-Solomon coder, beside others")
  .option('--ronomon <folder>', 'where @ronomon/reed-solomon is installed', callersPath)
  .action(async flags => print(await (await import('./coder.ts')).coder(flags), flags.json))

withCommonFlags(program.command('small-files'))
  .description('eight daemons add, restore and remove a folder of small files')
  .option('--files <n>', 'how many', wholeNumber(1, 100_000), 2000)
  .option('--bytes <n>', 'the size of each', wholeNumber(1, 100_000), 1000)
  .option('--no-sync', 'have the hosts acknowledge writes without syncing them')
  .action(async flags => print(await (await import('./daemons/storage.ts')).smallFiles(flags), flags.json))

withCommonFlags(program.command('many-files'))
  .description('how long ls and rm take with 100 files on the list, and with many')
  .option('--files <n>', 'how many', wholeNumber(100, 1_000_000), 100_000)
  .action(async flags => print(await (await import('./daemons/store-scale.ts')).manyFiles(flags), flags.json))

withCommonFlags(program.command('many-fragments'))
  .description("how a host's memory grows with what it holds")
  .option('--fragments <n>', 'how many', wholeNumber(1000, 10_000_000), 1_000_000)
  .option('--rest-seconds <s>', 'how long the host rests before each reading', wholeNumber(0, 3600), 60)
  .action(async flags => print(await (await import('./daemons/store-scale.ts')).manyFragments(flags), flags.json))

withCommonFlags(program.command('disk-swap'))
  .description('hosts of a block store come back with empty disks, one after another')
  .option('--megabytes <n>', 'the size of the file that they keep', wholeNumber(1, 20_000), 300)
  .action(async flags => print(await (await import('./daemons/storage.ts')).diskSwap({ ...flags, sync: true }), flags.json))

withCommonFlags(program.command('kubo'))
  .description("Kubo's calls through kad gateways, beside the same on a DHT of Kubo servers")
  .addOption(new Option('--kubo <program>', "Kubo's ipfs program").env('KUBO').argParser(callersPath).makeOptionMandatory())
  .option('--servers <n>', 'the size of each network', wholeNumber(2, 100), 32)
  .option('--round-trip-ms <n>', 'put a relay with this delay in front of each server', wholeNumber(1, MAX_ROUND_TRIP_MS))
  .option('--gateways <n>', 'how many of the Shingle servers are gateways', wholeNumber(1, 20), 2)
  .option('--samples <n>', 'calls in each row', wholeNumber(1, 10_000), 25)
  .action(async flags => print(await (await import('./kubo/compare.ts')).compareKubo(flags), flags.json))

withCommonFlags(program.command('served'))
  .description('Kubo reads a file from eight daemons, beside reading it from another Kubo')
  .addOption(new Option('--kubo <program>', "Kubo's ipfs program").env('KUBO').argParser(callersPath).makeOptionMandatory())
  .option('--megabytes <n>', 'the size of the file; it takes ten times that of disk', wholeNumber(1, 20_000), 1000)
  .option('--runs <n>', 'reads from each', wholeNumber(1, 100), 3)
  .action(async flags => print(await (await import('./kubo/served.ts')).served(flags), flags.json))

withCommonFlags(program.command('intake'))
  .description('the keys a second that a kad gateway takes in from one client')
  .option('--keys <n>', 'how many the client provides', wholeNumber(1, 500_000), 100_000)
  .option('--holders <n>', 'daemons beside the gateway that each store every key', wholeNumber(1, 7), 2)
  .action(async flags => print(await (await import('./kubo/intake.ts')).intake(flags), flags.json))

// By default a signal would skip the `exit` listeners that stop our daemons.
process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(143))

try {
  await program.parseAsync()
} catch (error) {
  console.error(`error: ${messageOf(error)}`)
  process.exit(1)
}
