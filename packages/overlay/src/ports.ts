import type { Frame } from './wire/messages.ts'

export interface Timer {
  cancel(): void
}

export interface Clock {
  /** Milliseconds since 1970. It may jump, so only stamps and expiry use it. */
  now(): number
  /** Milliseconds from any fixed moment. It never goes back. */
  elapsed(): number
  after(delayMs: number, callback: () => void): Timer
  /** Resolves when the processor can spare the time for one more piece of upkeep. Absent where work takes no time. */
  lull?(): Promise<void>
}

export interface Random {
  /** Uniform in [0, 1). */
  fraction(): number
  /** Bytes that no peer can predict. */
  bytes(length: number): Uint8Array
}

export interface Signer {
  /** Our peer id, in base58. */
  readonly id: string
  /** Our public key, where the peer id does not contain it. */
  readonly publicKey?: Uint8Array
  sign(statement: Uint8Array): Uint8Array | Promise<Uint8Array>
  /** False, never an error, for a malformed id, key or signature. */
  verify(id: string, publicKey: Uint8Array | undefined, statement: Uint8Array, signature: Uint8Array): boolean | Promise<boolean>
}

/** Sets a key, or deletes it when there is no value. */
export interface Change {
  key: string
  value?: Uint8Array
}

/** Keys are paths such as `/held/providers/00ff`. */
export interface Store {
  get(key: string): Promise<Uint8Array | undefined>
  /** Resolves once the changes would survive the death of the process. */
  write(changes: Change[]): Promise<void>
  /** May read the whole store, so it is for start-up only. */
  scan(prefix: string): AsyncIterable<{ key: string, value: Uint8Array }>
}

export interface TransportListener {
  /** `from` is authenticated by the transport. */
  received(from: string, frame: Frame): void
  /** The link broke, or the peer closed it. Not called for our own `close`. */
  closed(peer: string): void
  /** The link has moved to a better connection, which the peer takes up when it is greeted there. */
  rerouted(peer: string): void
}

/** For a transport that works out from dial-backs which addresses to announce. */
export interface OwnAddresses {
  /** One address for each port that we listen on, whether or not it is announced. */
  listening(): Uint8Array[]
  /** A peer has dialled us at this address. Returns false if the host forbids us to announce it. */
  reached(peer: string, address: Uint8Array): boolean
  notReached(peer: string): void
  /** Connects to a peer once more, over an IP family in which we have a public address and no connection to it. Resolves to whether it did. */
  callFromOtherFamily(peer: string, addresses: Uint8Array[]): Promise<boolean>
}

export interface Transport {
  readonly own?: OwnAddresses
  listen(listener: TransportListener): void
  /** The addresses that we announce. */
  addresses(): Uint8Array[]
  /** Opens a link, or finds one open. Resolves false, within about ten seconds, if the peer cannot be reached. */
  connect(peer: string, addresses: Uint8Array[]): Promise<boolean>
  /** Whether any of these addresses is of a kind that we can dial. A browser can dial few. */
  canDial?(addresses: Uint8Array[]): boolean
  /** Why the last `connect` failed, if the transport can tell. */
  whyUnreachable?(peer: string): string | undefined
  /** Whether the last `connect` was refused at each address, which shows that the peer is down and not that we are cut off. */
  hasRefused?(peer: string): boolean
  /** Frames that agree in `bulk` arrive in order. With no link, the frame is dropped. */
  send(peer: string, frame: Frame): void
  /** Marks a link as one that should outlive pressure on connections, or no longer. */
  keep(peer: string, kept: boolean): void
  close(peer: string): void
  /** The address at which a fresh connection reaches the peer. Only hosts that it has called from are tried: its `addresses` there, and the ports of `listening`. */
  dialBack(peer: string, addresses: Uint8Array[], listening: Uint8Array[]): Promise<Uint8Array | undefined>
  /** The public subnet that a link comes from. Loopback and private addresses have none. */
  subnetOf(peer: string): string | undefined
}

export interface Ports {
  clock: Clock
  random: Random
  transport: Transport
  signer: Signer
  store: Store
}
