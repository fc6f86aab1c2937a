import type { KadDrop, KadGatewayStatus, KadRequest } from './interface.ts'
import type { Metrics } from '@libp2p/interface'

/** In the order of their numbers on the wire. */
export const REQUESTS: readonly KadRequest[] = ['putValue', 'getValue', 'addProvider', 'getProviders', 'findNode', 'ping']

export type Counts = Pick<KadGatewayStatus, 'vouchedKeys' | 'requests' | 'slowed' | 'dropped'>

export const newCounts = (): Counts => ({
  vouchedKeys: 0,
  requests: { putValue: 0, getValue: 0, addProvider: 0, getProviders: 0, findNode: 0, ping: 0 },
  slowed: 0,
  dropped: { clients: 0, streams: 0, dailyBytes: 0, malformed: 0, invalid: 0, unanswered: 0, unstored: 0 }
})

/** Kademlia has no message for "no", so this resets the stream. */
export class Refusal extends Error {
  override name = 'Refusal'

  constructor (readonly reason: KadDrop, message: string) {
    super(message)
  }
}

export function registerMetrics (metrics: Metrics, prefix: string, status: () => KadGatewayStatus): void {
  metrics.registerMetric(`${prefix}_clients`, { help: 'Kad clients', calculate: () => status().clients })
  metrics.registerMetric(`${prefix}_gateways`, { help: 'Other gateways that are alive', calculate: () => status().gateways.length })
  metrics.registerMetric(`${prefix}_queued_keys`, { help: 'Provided keys that are not stored yet', calculate: () => status().queuedKeys })

  // libp2p adds what a counter calculates to what it had, so each gives its rise since it was last read.
  const rise = (read: () => Record<string, number>): () => Record<string, number> => {
    let last: Record<string, number> = {}
    return () => {
      const [before, now] = [last, last = read()]
      return Object.fromEntries(Object.entries(now).map(([label, count]) => [label, count - (before[label] ?? 0)]))
    }
  }
  const count = (name: string, help: string, read: () => number): void => {
    const risen = rise(() => ({ all: read() }))
    metrics.registerCounter(`${prefix}_${name}_total`, { help, calculate: () => risen().all })
  }
  count('vouched_keys', 'Provided keys that the network has stored', () => status().vouchedKeys)
  count('slowed', 'Requests that had to wait for room', () => status().slowed)
  metrics.registerCounterGroup(`${prefix}_requests_total`, { help: 'Messages from kad clients', label: 'type', calculate: rise(() => status().requests) })
  metrics.registerCounterGroup(`${prefix}_dropped_total`, {
    help: 'Requests that we refused, and keys that we lost', label: 'reason', calculate: rise(() => status().dropped)
  })
}
