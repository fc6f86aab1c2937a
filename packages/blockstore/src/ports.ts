import type { Clock, Random, Store } from '@shingle/overlay'

export interface Stored {
  key: string
  value: Uint8Array
}

export interface Disk extends Omit<Store, 'scan'> {
  /** The first `limit` paths that are at least `from` and less than `to`, in order. */
  range(from: string, to: string, limit: number): Promise<Stored[]>
  /** In any order. */
  keys(prefix: string): AsyncIterable<string>
  /** Resolves once what has been written to these paths, or deleted from them, would survive a power cut. */
  sync(paths: string[]): Promise<void>
  /** How many more bytes may be written, which leaves a reserve. Infinity where that cannot be told. */
  room(): Promise<number>
  /** Tells what lies behind the disk now from whatever else could be put there. Undefined if that has never been mounted. */
  volume(): Promise<string | undefined>
  /** Takes what lies behind the disk now to be the disk. */
  mount(): Promise<void>
}

/** A disk, as whoever opened it has it. */
export interface OpenDisk extends Disk {
  close(): Promise<void>
}

export interface Transport {
  /** `from` is authenticated by the transport. */
  listen(answer: (from: string, request: Uint8Array) => Promise<Uint8Array>): void
  /** Waits for as long as the peer shows that it is working. Rejects if it cannot be reached, or falls silent. */
  request(peer: string, request: Uint8Array): Promise<Uint8Array>
}

/** Hints about who to ask, kept in the overlay. They may be missing or out of date. */
export interface Directory {
  announce(name: string): void
  withdraw(name: string): void
  /** Never rejects, and ends by itself. */
  find(name: string): Promise<string[]>
}

export interface Ports {
  /** Our peer id. */
  id: string
  clock: Clock
  random: Random
  transport: Transport
  directory: Directory
  /** For lanes and claims: many small values. */
  records: Disk
  fragments: Disk
  /** Told of failures in background work, which is tried again. */
  warn(error: unknown): void
}
