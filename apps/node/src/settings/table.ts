import type { HostPort } from '../input/host-port.ts'

export const DEFAULT_PEER_PORT = 4080
export const DEFAULT_API: HostPort = { host: '127.0.0.1', port: 5080 }
export const DEFAULT_SERVE: HostPort = { host: '127.0.0.1', port: 6080 }

/** As given by flags, the environment and the config file. A setting that nobody gave is left out. */
export interface Settings {
  listen?: string[]
  announce?: string[]
  bootstrap?: string[]
  api?: HostPort
  client?: boolean
  network?: string
  mdns?: boolean
  swarmKey?: string
  relay?: boolean
  relayServer?: boolean
  relayBudget?: number
  kad?: boolean
  kadProtocol?: string[]
  kadLimits?: Record<string, unknown>
  router?: Record<string, unknown>
  storage?: number
  /** False lifts the list that the repo remembers. */
  allow?: string[] | false
  coding?: { data: number, parity: number }
  slotSize?: number
  repairAfter?: number
  sync?: boolean
  serve?: boolean
  serveHttp?: HostPort
}

export type SettingName = keyof Settings

export type Kind = 'switch' | 'addresses' | 'host-port' | 'name' | 'path' | 'object' | 'size' | 'peers' | 'protocols' | 'coding' | 'duration'

export interface Setting {
  kind: Kind
  help: string
  /** The help of `--no-<flag>`, where that says more than "off". */
  negated?: string
}

/** A row here gives a setting its flag, its environment variable and its key in the config file. */
export const SETTINGS: Record<SettingName, Setting> = {
  listen: {
    kind: 'addresses',
    help: `listen for peers here, and with /ws at the end for browsers; repeatable (default: TCP port ${DEFAULT_PEER_PORT}, for IPv4 and IPv6)`,
    negated: 'accept no direct connections'
  },
  announce: { kind: 'addresses', help: 'tell peers this address instead, such as a DNS name; repeatable' },
  bootstrap: { kind: 'addresses', help: 'join through this peer; repeatable' },
  api: { kind: 'host-port', help: `serve HTTP and the dashboard here (default: ${DEFAULT_API.host}:${DEFAULT_API.port})` },
  client: { kind: 'switch', help: 'look up and provide, but hold no records for others', negated: 'serve, without waiting to be found reachable' },
  network: { kind: 'name', help: 'the name of the network; nodes with another name keep apart' },
  mdns: { kind: 'switch', help: 'find peers on the local network by multicast' },
  swarmKey: { kind: 'path', help: 'talk only to peers that have this private-network key' },
  relay: { kind: 'switch', help: 'be reachable through a peer that runs --relay-server, and directly where NAT allows' },
  relayServer: { kind: 'switch', help: 'help peers behind NAT to connect directly, and relay for those that cannot' },
  relayBudget: { kind: 'size', help: 'the most that the relay carries to one peer in an hour (default: 1GB), and a sixteenth of all that it carries' },
  kad: { kind: 'switch', help: 'be a gateway, through which Kubo and other kad clients use this network' },
  kadProtocol: { kind: 'protocols', help: "be a gateway on this protocol id, in place of IPFS's two; repeatable" },
  kadLimits: { kind: 'object', help: 'limits of kadGateway(), such as {"clients": 1000}' },
  router: { kind: 'object', help: 'options of shingleDHT(), such as {"replication": 12}' },
  storage: {
    kind: 'size',
    help: 'offer this much disk to the block store, such as 500MB or "2 GiB"; the repo remembers it',
    negated: 'offer none, whatever the repo remembers'
  },
  allow: {
    kind: 'peers',
    help: 'the peers that may use the block store (default: all with the swarm key); the repo remembers them',
    negated: 'lift the list that the repo remembers'
  },
  coding: { kind: 'coding', help: 'the data and parity fragments of a new block store (default: 4+2)' },
  slotSize: { kind: 'size', help: 'the most that one lane of a new block store holds (default: 64MiB)' },
  repairAfter: { kind: 'duration', help: "rebuild a silent host's lanes after this long (default: 5m)" },
  sync: { kind: 'switch', help: 'sync each fragment before it is acknowledged (default)', negated: 'write faster, though a power cut may lose the latest blocks' },
  serve: { kind: 'switch', help: "let any peer read the block store's files by bitswap, and answer /ipfs/CID over HTTP" },
  serveHttp: { kind: 'host-port', help: `answer /ipfs/CID here (default: ${DEFAULT_SERVE.host}:${DEFAULT_SERVE.port})` }
}

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[]

export function flagOf (name: string): string {
  return `--${name.replace(/[A-Z]/g, letter => `-${letter.toLowerCase()}`)}`
}

export function variableOf (name: string): string {
  return `SHINGLE_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`
}
