import type { KadDrop, KadGatewayStatus, KadRequest } from './interface.ts'
import type { Counter, CounterGroup, Metrics } from '@libp2p/interface'

/** In the order of their numbers on the wire. */
export const REQUESTS: readonly KadRequest[] = ['putValue', 'getValue', 'addProvider', 'getProviders', 'findNode', 'ping']

type Totals = Pick<KadGatewayStatus, 'vouchedKeys' | 'requests' | 'slowed' | 'dropped'>

/** What has happened since the start. Metrics are told as it happens, since their modules differ on whether a calculated counter is a total or a rise. */
export class Counts {
  readonly totals: Totals = {
    vouchedKeys: 0,
    requests: { putValue: 0, getValue: 0, addProvider: 0, getProviders: 0, findNode: 0, ping: 0 },
    slowed: 0,
    dropped: { clients: 0, streams: 0, dailyBytes: 0, malformed: 0, invalid: 0, unanswered: 0, unstored: 0 }
  }

  private readonly counters: Record<'vouchedKeys' | 'slowed', Counter> & Record<'requests' | 'dropped', CounterGroup> | undefined

  constructor (metrics?: Metrics, prefix?: string) {
    this.counters = metrics && {
      vouchedKeys: metrics.registerCounter(`${prefix}_vouched_keys_total`, { help: 'Provided keys that the network has stored' }),
      slowed: metrics.registerCounter(`${prefix}_slowed_total`, { help: 'Requests that had to wait for room' }),
      requests: metrics.registerCounterGroup(`${prefix}_requests_total`, { help: 'Messages from kad clients', label: 'type' }),
      dropped: metrics.registerCounterGroup(`${prefix}_dropped_total`, { help: 'Requests that we refused, and keys that we lost', label: 'reason' })
    }
    // An alert sees no rise in a series that starts above 0.
    this.counters?.requests.increment(this.totals.requests)
    this.counters?.dropped.increment(this.totals.dropped)
  }

  add (name: 'vouchedKeys' | 'slowed', count: number = 1): void {
    this.totals[name] += count
    this.counters?.[name].increment(count)
  }

  request (type: KadRequest): void {
    this.totals.requests[type]++
    this.counters?.requests.increment({ [type]: 1 })
  }

  drop (reason: KadDrop, count: number = 1): void {
    this.totals.dropped[reason] += count
    this.counters?.dropped.increment({ [reason]: count })
  }
}

/** Kademlia has no message for "no", so this resets the stream. */
export class Refusal extends Error {
  override name = 'Refusal'

  constructor (readonly reason: KadDrop, message: string) {
    super(message)
  }
}

export function registerGauges (metrics: Metrics, prefix: string, status: () => KadGatewayStatus): void {
  metrics.registerMetric(`${prefix}_clients`, { help: 'Kad clients', calculate: () => status().clients })
  metrics.registerMetric(`${prefix}_gateways`, { help: 'Other gateways that are alive', calculate: () => status().gateways.length })
  metrics.registerMetric(`${prefix}_queued_keys`, { help: 'Provided keys that are not stored yet', calculate: () => status().queuedKeys })
}
