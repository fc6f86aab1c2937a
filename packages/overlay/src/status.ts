export type Mode = 'client' | 'server'

export interface PeerStatus {
  id: string
  /** `link`: in our table. `inbound`: we are in its table. */
  role: 'neighbour' | 'link' | 'inbound' | 'client'
  /** From 0 to 1. */
  position: number
  /** The length of its segment as far as we believe it, from 0 to 1. */
  segment: number
  roundTripMs: number
  /** It missed a reply, and is being checked. */
  suspect: boolean
  /** The server that carries our link to it, if we have no connection of our own. */
  via?: string
}

export interface Status {
  mode: Mode
  /** Whether we have a link to any server. */
  joined: boolean
  /** Why this node is cut off from its network, if it is. */
  cutOff?: string
  /** The servers that we know of and have no way to dial: those reached through another, and those that we lately dialled in vain. */
  unreachable: number
  /** How far our clock is ahead of most of our peers', if they differ by more than records allow. */
  clockSkewMs?: number
  /** The estimated number of servers. */
  networkSize: number
  /** How many servers should hold each record. */
  replication: number
  /** How many servers cover our own position, ourselves included. */
  coverSize: number
  /** Where our segment starts, from 0 to 1. */
  position: number
  /** Its length, from 0 to 1. A client's is 0. */
  segment: number
  /** Whether we are still fetching records for a part of the segment. */
  fetching: boolean
  geometry: 'jump' | 'halving'
  /** The hops that a lookup is expected to take at most. */
  digits: number
  neighbours: number
  /** The distinct peers that we choose to stay linked to, neighbours included. */
  links: number
  inboundLinks: number
  clients: number
  /** The estimated chance that a given peer dies within an hour, as a rate. */
  failuresPerHour: number
  /** How often the two adjacent neighbours are probed. */
  watchPeriodMs: number
  /** How often every other link is probed. */
  probePeriodMs: number
  records: {
    /** Held for the network, withdrawals included. */
    held: number
    bytes: number
    /** The keys that this node provides or has put, and renews. */
    own: number
    /** Own keys whose last announcement failed. They are retried. */
    unannounced: number
  }
  /** Set while a large datastore is still being indexed after a start. Calls work meanwhile, but `records` counts only part. */
  loading?: true
  /** How long the most overdue renewal has waited. */
  renewalBehindMs: number
  /** Why we last could not link to a peer, such as a setting that differs. It goes when that peer agrees, or stops trying. */
  lastMismatch?: string
  peers: PeerStatus[]
}
