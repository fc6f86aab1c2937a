import type { Command } from 'commander'
import type { FoundPeer } from '../api-types.ts'
import { EXIT_FAILED, defineCommand, wholeNumber } from '../cli/command.ts'
import { lookUp, withLookupFlags } from '../cli/lookup.ts'
import type { LookupFlags } from '../cli/lookup.ts'
import { note, print, printJson } from '../cli/output.ts'
import { parseCid } from '../input/cid.ts'
import { parsePeerId } from '../input/peer-id.ts'

export const EXAMPLE_CID = 'bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq'

/** On standard error, so that each line of the result stays an id and addresses. */
export function noteStanding ({ id, vouchedBy, alive }: FoundPeer): void {
  if (vouchedBy !== undefined) note(`The gateway ${vouchedBy} vouches for ${id}, a kad client.`)
  if (alive === false) note(`${id} is gone: it has stopped, or has lost the network.`)
}

async function findProviders (input: string, flags: LookupFlags & { limit?: number }): Promise<void> {
  const cid = parseCid(input).toString()
  const providers: FoundPeer[] = []
  const summary = await lookUp({ path: `providers/${cid}`, query: { limit: flags.limit } }, flags, event => {
    if (event.type !== 'peer') return
    providers.push({ id: event.id, addresses: event.addresses, vouchedBy: event.vouchedBy, alive: event.alive })
    if (flags.json) return
    print([event.id, ...event.addresses].join(' '))
    noteStanding(event)
  })
  if (flags.json) printJson({ cid, providers, ...summary })
  if (providers.length > 0) return
  note(`No provider of ${cid} was found. Run "shingle provide" on a node that has it.`)
  process.exitCode = EXIT_FAILED
}

async function findPeer (input: string, flags: LookupFlags): Promise<void> {
  const id = parsePeerId(input)
  let peer: FoundPeer = { id, addresses: [] }
  const summary = await lookUp({ path: `peers/${id}` }, flags, event => {
    if (event.type === 'peer') peer = { id, addresses: event.addresses, vouchedBy: event.vouchedBy }
  })
  if (flags.json) return printJson({ ...peer, ...summary })
  if (peer.addresses.length > 0) print(...peer.addresses.map(address => `${address}/p2p/${id}`))
  else note('The peer is known, but announces no address. It can get one with --listen or --relay.')
  noteStanding(peer)
}

export function addFindCommands (program: Command): void {
  withLookupFlags(defineCommand(program, 'find-providers', 'list the providers of a CID, the live ones first', `shingle find-providers ${EXAMPLE_CID} --trace`))
    .argument('<cid>', 'v0 or v1, bare or as /ipfs/... or ipfs://...')
    .option('--limit <count>', 'stop after this many providers', wholeNumber(1, 1_000_000))
    .action(async (cid: string, _, command: Command) => findProviders(cid, command.optsWithGlobals()))

  withLookupFlags(defineCommand(program, 'find-peer', "print a peer's addresses", 'shingle find-peer 12D3KooW... --verify'))
    .argument('<peer>', 'its peer id')
    .action(async (peer: string, _, command: Command) => findPeer(peer, command.optsWithGlobals()))
}
