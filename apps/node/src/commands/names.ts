import { shellWord } from '../format.ts'
import type { Command } from 'commander'
import type { Identity, Value } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import type { Call } from '../cli/client.ts'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { lookUp, withLookupFlags } from '../cli/lookup.ts'
import type { LookupFlags } from '../cli/lookup.ts'
import { note, plainLines, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { UsageError } from '../errors.ts'
import { parsePeerId } from '../input/peer-id.ts'
import { openInput } from '../input/text.ts'

interface Written extends Pick<Identity, 'peerId'> {
  wasPublished?: boolean
}

/** Sends a write under the node's own peer id. */
async function write (flags: CommonFlags, doing: string, call: Omit<Call, 'path'>): Promise<Written> {
  const client = await DaemonClient.of(flags.repo)
  return await withProgress(doing, async () => client.json<Written>({ ...call, path: 'names' }))
}

async function publish (name: string, value: string | undefined, flags: CommonFlags & { file?: string }): Promise<void> {
  if ((value === undefined) === (flags.file === undefined)) throw new UsageError('Give either a value or --file, as in: shingle publish release v1.4.2')
  const body = flags.file === undefined ? Buffer.from(value ?? '') : await openInput(flags.file)
  const { peerId } = await write(flags, 'Publishing', { method: 'PUT', query: { name }, body })
  if (flags.json) printJson({ peerId, name })
  else print(`Published. Any node can read it with: shingle resolve ${peerId} ${shellWord(name)}`)
}

async function unpublish (name: string, flags: CommonFlags): Promise<void> {
  const { peerId, wasPublished } = await write(flags, 'Unpublishing', { method: 'DELETE', query: { name } })
  if (flags.json) printJson({ peerId, name, wasPublished })
  if (wasPublished === false) note(`${shellWord(name)} was never published by this node, or is unpublished already. "shingle provided" lists its names.`)
  else if (!flags.json) print(`Unpublished ${shellWord(name)}.`)
}

function showValue ({ value, base64 }: Value): void {
  if (value !== null) {
    process.stdout.write(plainLines(value).replace(/\n?$/, '\n'))
    return
  }
  note('The value is not text, so this is its base64. Use --raw for the bytes.')
  print(base64)
}

async function resolve (peer: string, name: string, flags: LookupFlags & { raw?: boolean }): Promise<void> {
  if (flags.raw && flags.json) throw new UsageError('Give either --raw or --json. The JSON has the bytes in "base64".')
  const peerId = parsePeerId(peer)
  let found: Value | undefined
  const summary = await lookUp({ path: `names/${peerId}`, query: { name } }, flags, event => {
    if (event.type !== 'value') return
    found = { value: event.value, base64: event.base64 }
    if (flags.raw) process.stdout.write(Buffer.from(found.base64, 'base64'))
    else if (!flags.json) showValue(found)
  })
  if (flags.json) printJson({ peerId, name, ...found, ...summary })
}

export function addNameCommands (program: Command): void {
  defineCommand(program, 'publish', 'set a value under a name that only this node can write', 'shingle publish release v1.4.2', 'shingle publish manifest --file manifest.json')
    .argument('<name>', 'any text')
    .argument('[value]', 'any text')
    .option('--file <file>', 'take the value from a file, or with - from standard input')
    .action(async (name: string, value: string | undefined, _, command: Command) => publish(name, value, command.optsWithGlobals()))

  withLookupFlags(defineCommand(program, 'resolve', 'print the value that a peer has published under a name', 'shingle resolve 12D3KooW... release'))
    .argument('<peer>', "the publisher's peer id")
    .argument('<name>', 'the name that it published')
    .option('--raw', 'write the exact bytes, with no escapes and no newline')
    .action(async (peer: string, name: string, _, command: Command) => resolve(peer, name, command.optsWithGlobals()))

  defineCommand(program, 'unpublish', 'remove a value that this node has published', 'shingle unpublish release')
    .argument('<name>', 'the name that was published')
    .action(async (name: string, _, command: Command) => unpublish(name, command.optsWithGlobals()))
}
