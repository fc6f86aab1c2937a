import type { Command } from 'commander'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { stopSignal } from '../cli/signals.ts'
import type { SettingFlags } from '../settings/resolve.ts'
import { SETTINGS, SETTING_NAMES, flagOf } from '../settings/table.ts'
import type { Kind } from '../settings/table.ts'

const PLACEHOLDERS: Record<Kind, string> = {
  switch: '',
  addresses: ' <multiaddr>',
  'host-port': ' <host:port>',
  name: ' <name>',
  path: ' <file>',
  object: ' <json>',
  size: ' <size>',
  peers: ' <peer...>',
  protocols: ' <id>',
  coding: ' <k+m>',
  duration: ' <time>'
}

const SOURCES = `
Each setting can also come from a variable (SHINGLE_SWARM_KEY) or from the config
file ("swarmKey"). Flags override variables, which override the file.`

function collect (value: string, earlier: unknown): string[] {
  return Array.isArray(earlier) ? [...earlier, value] : [value]
}

export function addDaemonCommand (program: Command): void {
  const command = defineCommand(program, 'daemon', 'run a node',
    'shingle daemon',
    'shingle daemon --bootstrap /dns4/node1.example/tcp/4080 --network acme'
  ).addHelpText('after', SOURCES)

  for (const name of SETTING_NAMES) {
    const { kind, help, negated } = SETTINGS[name]
    const flag = flagOf(name)
    if (kind === 'addresses' || kind === 'peers' || kind === 'protocols') command.option(flag + PLACEHOLDERS[kind], help, collect)
    else command.option(flag + PLACEHOLDERS[kind], help)
    if (kind === 'switch' || negated !== undefined) command.addOption(command.createOption(flag.replace('--', '--no-'), negated).hideHelp(negated === undefined))
  }

  command
    .option('--config <file>', 'the config file (default: config.json in the repo, if it exists)')
    .option('--new-identity', 'if the identity file is lost for good, go on as another peer')
    .option('--leave-private-network', 'start a private repo with no --swarm-key, and so open its records to anyone')
    .action(async () => {
      // Listen before libp2p loads, so that an early signal ends in a clean stop too.
      const stopping = stopSignal()
      const { runDaemon } = await import('../daemon/run.ts')
      await runDaemon(command.optsWithGlobals<CommonFlags & SettingFlags>(), stopping)
    })
}
