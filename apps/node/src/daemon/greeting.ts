import { basename } from 'node:path'
import { isPrivate } from '@libp2p/utils'
import { multiaddr } from '@multiformats/multiaddr'
import { shellWord } from '../format.ts'
import type { Identity } from '../api-types.ts'
import { columns } from '../cli/output.ts'
import type { Settings } from '../settings/table.ts'
import { version } from '../version.ts'

const isLoopback = (address: string): boolean => /^\/(?:ip4\/127\.|ip6\/::1\/)/.test(address)

export const isPublic = (address: string): boolean => !address.includes('/p2p-circuit') && !isPrivate(multiaddr(address))

/** Exact, in the largest unit that allows it. */
function sizeWord (bytes: number): string {
  const units = Object.entries({ TiB: 2 ** 40, TB: 1e12, GiB: 2 ** 30, GB: 1e9, MiB: 2 ** 20, MB: 1e6 })
  const [unit, size] = units.find(([, size]) => bytes % size === 0) ?? ['', 1]
  return `${bytes / size}${unit}`
}

/** The command that joins this node's network, as a node of the same kind. */
function invitation ({ addresses }: Identity, repoRoot: string, settings: Settings): string[] {
  const isWebSocket = (address: string): boolean => /\/wss?\//.test(address)
  const direct = addresses.filter(address => !address.includes('/p2p-circuit')).sort((a, b) => Number(isWebSocket(a)) - Number(isWebSocket(b)))
  // A client routes for nobody, so a newcomer is sent where the client went.
  const contact = settings.client ? settings.bootstrap?.[0] : [direct.filter(isPublic), direct.filter(address => !isLoopback(address)), direct].flat().at(0)
  if (contact === undefined) return []
  const local = isLoopback(contact)
  const nextRepo = repoRoot.replace(/(?:-(\d{1,3}))?$/, (_, number = 1) => `-${Number(number) + 1}`)
  const words = ['shingle', 'daemon', '--bootstrap', contact]
  if (settings.network !== undefined) words.push('--network', settings.network)
  if (settings.swarmKey !== undefined) words.push('--swarm-key', local ? settings.swarmKey : basename(settings.swarmKey))
  if (settings.router !== undefined) words.push('--router', JSON.stringify(settings.router))
  if (Array.isArray(settings.allow)) words.push('--allow', ...settings.allow)
  if (settings.coding !== undefined) words.push('--coding', `${settings.coding.data}+${settings.coding.parity}`)
  if (settings.slotSize !== undefined) words.push('--slot-size', sizeWord(settings.slotSize))
  if (settings.storage !== undefined && settings.storage > 0) words.push('--storage', sizeWord(settings.storage))
  if (settings.kad ?? settings.kadProtocol !== undefined) words.push('--kad', ...settings.kadProtocol?.flatMap(id => ['--kad-protocol', id]) ?? [])
  if (settings.serve === true) words.push('--serve')
  if (settings.relayServer === true) words.push('--relay-server')
  if (local) words.push('--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0', '--repo', nextRepo)
  const heading = local ? 'Another node on this machine joins with:' : `Another node joins with this command. On this machine, add --repo ${shellWord(nextRepo)}`
  return [heading, '', `  ${words.map(shellWord).join(' ')}`, '']
}

export function greeting (identity: Identity, repoRoot: string, settings: Settings): string[] {
  const addresses = identity.addresses.length > 0 ? identity.addresses : [settings.relay ? 'none until a relay is found' : 'none']
  return [
    `Shingle ${version} is ready.`,
    '',
    ...columns([
      ['  Peer id', identity.peerId],
      ...addresses.map((address, index) => [index === 0 ? '  Addresses' : '', address]),
      ['  Dashboard and API', identity.api],
      ...identity.serve === undefined ? [] : [['  Files', `${identity.serve}/ipfs/CID`]],
      ['  Repo', repoRoot]
    ]),
    '',
    ...invitation(identity, repoRoot, settings)
  ]
}
