import { hash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { CID } from 'multiformats/cid'
import { code as raw } from 'multiformats/codecs/raw'
import { create } from 'multiformats/hashes/digest'
import { sha256 } from 'multiformats/hashes/sha2'
import { HOSTS_HINT } from '../network/scout.ts'
import { TRANSFER_SET_SIZE } from '../placement/transfer-set.ts'
import type { Directory } from '../ports.ts'
import type { Connection, ContentRouting, Logger } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'

const FIND_MS = 5000
const IDENTIFY_MS = 10_000
const PUBLISH_MS = 30_000
const RETRY_MS = 5000

/** Hints as provider records. They are signed and renewed, and any node of the overlay can hold them. */
export class RoutingDirectory implements Directory {
  /** Connected peers that speak the protocol. They are found even where there is no router. */
  readonly connected = new Set<string>()
  /** What the overlay has yet to be told: true to announce, false to withdraw. */
  private readonly untold = new Map<string, boolean>()
  private readonly stopped = new AbortController()
  private state: 'waiting' | 'idle' | 'publishing' = 'waiting'

  constructor (private readonly routing: ContentRouting, private readonly connections: ConnectionManager, private readonly protocol: string, private readonly log: Logger) {}

  start (): void {
    this.state = 'idle'
    void this.publish()
  }

  stop (): void {
    this.stopped.abort()
  }

  announce (name: string): void {
    this.untold.set(name, true)
    void this.publish()
  }

  withdraw (name: string): void {
    this.untold.set(name, false)
    void this.publish()
  }

  async find (name: string): Promise<string[]> {
    const found = new Set(name === HOSTS_HINT ? this.connected : [])
    try {
      let providers = 0
      for await (const { id } of this.routing.findProviders(this.cidOf(name), { signal: this.within(FIND_MS) })) {
        found.add(id.toString())
        if (++providers >= TRANSFER_SET_SIZE) break
      }
    } catch (error) {
      this.log('could not look up %s - %e', name, error)
    }
    // Right after a dial, identify has not yet said what the peer speaks.
    const isNew = (connection: Connection): boolean => Date.now() - connection.timeline.open < IDENTIFY_MS
    if (name === HOSTS_HINT) for (const { remotePeer } of this.connections.getConnections().filter(isNew)) found.add(remotePeer.toString())
    return [...found]
  }

  private async publish (): Promise<void> {
    if (this.state !== 'idle') return
    this.state = 'publishing'
    for (const [name, announced] of this.untold) {
      if (this.stopped.signal.aborted) return
      this.untold.delete(name)
      try {
        const options = { signal: this.within(PUBLISH_MS) }
        await (announced ? this.routing.provide(this.cidOf(name), options) : this.routing.cancelReprovide(this.cidOf(name), options))
      } catch (error) {
        this.log('could not publish %s - %e', name, error)
        if (announced && !this.untold.has(name)) this.untold.set(name, true)
        await sleep(RETRY_MS, undefined, { signal: this.stopped.signal }).catch(() => {})
      }
    }
    this.state = 'idle'
  }

  private within (limitMs: number): AbortSignal {
    return AbortSignal.any([this.stopped.signal, AbortSignal.timeout(limitMs)])
  }

  private cidOf (name: string): CID {
    return CID.createV1(raw, create(sha256.code, hash('sha256', `${this.protocol}/${name}`, 'buffer')))
  }
}
