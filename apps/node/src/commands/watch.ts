import type { Command } from 'commander'
import type { ApiEvent } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import type { Call } from '../cli/client.ts'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { drained, note, print, printJson } from '../cli/output.ts'
import { UsageError } from '../errors.ts'
import { parseCid } from '../input/cid.ts'
import { parsePeerId } from '../input/peer-id.ts'
import { EXAMPLE_CID, noteStanding } from './find.ts'

function callFor (target: string, name: string | undefined): Call {
  if (name !== undefined) return { path: `watch/names/${parsePeerId(target)}`, query: { name } }
  if (target.startsWith('12D3Koo')) throw new UsageError('To watch what a peer publishes, give the name too: shingle watch PEER NAME')
  return { path: `watch/providers/${parseCid(target)}` }
}

function describe (event: ApiEvent): string | undefined {
  switch (event.type) {
    case 'added': return ['added', event.id, ...event.addresses].join(' ')
    case 'removed': return `removed ${event.id}`
    case 'value': return event.value === null ? `base64 ${event.base64}` : `value ${event.value}`
    case 'unset': return 'unset'
    default: return undefined
  }
}

function describeMember (event: ApiEvent): string | undefined {
  if (event.type === 'added') return ['joined', event.id, ...event.addresses].join(' ')
  return event.type === 'removed' ? `left ${event.id}` : undefined
}

async function follow (call: Call, flags: CommonFlags, lineFor: (event: ApiEvent) => string | undefined): Promise<void> {
  const client = await DaemonClient.of(flags.repo)
  // Being stopped is how a watch succeeds.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0))
  if (process.stderr.isTTY) note('Watching. Press Ctrl-C to stop.')

  for await (const event of client.events(call)) {
    const line = lineFor(event)
    if (line === undefined) continue
    if (flags.json) printJson(event)
    else print(line)
    if (!flags.json && (event.type === 'added' || event.type === 'removed')) noteStanding(event)
    await drained()
  }
}

export function addWatchCommand (program: Command): void {
  defineCommand(program, 'watch', "print a CID's providers or a published value, then each change", `shingle watch ${EXAMPLE_CID}`, 'shingle watch 12D3KooW... release --json')
    .argument('<cid-or-peer>', "a CID, or a publisher's peer id")
    .argument('[name]', 'with a peer id, the name that it publishes')
    .action(async (target: string, name: string | undefined) => follow(callFor(target, name), program.opts(), describe))

  defineCommand(program, 'topic', "print a topic's members, then each that comes or goes", 'shingle topic "my room"')
    .argument('<name>', 'as an application gives it to joinTopic()')
    .action(async (name: string) => {
      if (name === '') throw new UsageError("The topic's name is empty.")
      const { topicCid } = await import('@shingle/dht/topic-name')
      await follow({ path: `watch/providers/${topicCid(name).toString()}` }, program.opts(), describeMember)
    })
}
