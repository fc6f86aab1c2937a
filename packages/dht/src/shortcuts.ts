import { backoffMs } from '@shingle/overlay'
import { endsAtRelay, parseAddresses } from './addresses.ts'
import type { Connections } from './connections.ts'
import type { SystemClock } from './system.ts'
import type { Connection, PeerId } from '@libp2p/interface'

const RETRY = { firstMs: 5000, slowestMs: 600_000 }

export interface RelayedLink {
  readonly peerId: PeerId
  /** Whether it is still open, and still on a relay. */
  isRelayed(): boolean
  moveTo(connection: Connection, signal: AbortSignal): Promise<void>
}

/** Looks for a direct connection to each server whose link runs through a relay, for as long as it does. */
export class Shortcuts {
  /** By link: the addresses of its latest greeting. */
  private readonly announced = new WeakMap<object, Uint8Array[]>()

  constructor (private readonly connections: Connections, private readonly clock: SystemClock) {}

  seek (key: object, link: RelayedLink, addresses: Uint8Array[]): void {
    const isSeeking = this.announced.has(key)
    this.announced.set(key, addresses)
    if (!isSeeking) void this.keepTrying(key, link)
  }

  private async keepTrying (key: object, link: RelayedLink): Promise<void> {
    const { connections } = this
    for (let tries = 0; link.isRelayed(); tries++) {
      await connections.attempt(async signal => {
        const addresses = parseAddresses(this.announced.get(key) ?? []).filter(address => !endsAtRelay(address))
        const existing = connections.existing(link.peerId)
        const connection = existing?.direct === true ? existing : await connections.dialler.dial(link.peerId, addresses, signal, false)
        if (connection.direct && link.isRelayed()) await link.moveTo(connection, signal)
      })
      if (link.isRelayed()) await this.clock.sleep(backoffMs(RETRY, tries))
    }
    this.announced.delete(key)
  }
}
