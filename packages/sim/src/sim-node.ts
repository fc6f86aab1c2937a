import { Cancellation } from '@shingle/overlay'
import type { MemoryStore } from './memory-store.ts'
import type { NodeClock } from './node-clock.ts'
import type { Host } from './virtual-network.ts'
import type { Call, FoundPeer, Overlay, Signer, Status } from '@shingle/overlay'

export type CallOptions = Omit<Call, 'cancellation'>

/** A simulated node. Its calls make progress only while the simulation runs, and reject if it stops. */
export class SimNode {
  readonly ended = new Cancellation()

  constructor (readonly overlay: Overlay, readonly host: Host, readonly clock: NodeClock, readonly store: MemoryStore, readonly signer: Signer) {}

  get id (): string {
    return this.host.id
  }

  get position (): number {
    return this.overlay.parts.context.self.position
  }

  get serving (): boolean {
    return this.overlay.mode === 'server'
  }

  status (): Status {
    return this.overlay.status()
  }

  provide (key: Uint8Array, options?: CallOptions): Promise<void> {
    return this.call(options, call => this.overlay.provide(key, call))
  }

  withdraw (key: Uint8Array, options?: CallOptions): Promise<void> {
    return this.call(options, call => this.overlay.withdraw(key, call))
  }

  /** The ids of up to `limit` providers. */
  findProviders (key: Uint8Array, options?: CallOptions, limit: number = Infinity): Promise<string[]> {
    return this.call(options, async call => {
      const ids: string[] = []
      for await (const { id } of this.overlay.findProviders(key, call)) {
        if (ids.push(id) >= limit) break
      }
      return ids
    })
  }

  findPeer (id: string, options?: CallOptions): Promise<FoundPeer> {
    return this.call(options, call => this.overlay.findPeer(id, call))
  }

  put (key: Uint8Array, value: Uint8Array, options?: CallOptions): Promise<void> {
    return this.call(options, call => this.overlay.put(key, value, call))
  }

  get (key: Uint8Array, options?: CallOptions): Promise<Uint8Array> {
    return this.call(options, call => this.overlay.get(key, call))
  }

  call<T> (options: CallOptions | undefined, work: (call: Call) => Promise<T>): Promise<T> {
    return this.ended.scoped(cancellation => cancellation.race(work({ ...options, cancellation })))
  }
}
