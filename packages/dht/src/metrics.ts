import type { Counter, CounterGroup, Histogram, Metrics } from '@libp2p/interface'
import type { LookupEvent, Status } from '@shingle/overlay'

const GAUGES: Record<string, [help: string, read: (status: Status) => number]> = {
  network_size: ['The estimated number of servers', status => status.networkSize],
  replication: ['How many servers should hold each record', status => status.replication],
  cover_size: ['The servers that cover our position', status => status.coverSize],
  neighbours: ['Servers whose segments overlap ours', status => status.neighbours],
  links: ['Peers that we choose to stay linked to', status => status.links],
  inbound_links: ['Servers that keep us in their tables', status => status.inboundLinks],
  clients: ['Clients that keep a link to us', status => status.clients],
  unreachable_servers: ['Servers that we know of and cannot dial', status => status.unreachable],
  cut_off: ['1 while this node is cut off from its network', status => Number(status.cutOff !== undefined)],
  clock_skew_seconds: ["How far our clock is ahead of our peers', if by more than records allow", status => (status.clockSkewMs ?? 0) / 1000],
  failures_per_hour: ['The estimated failure rate of one peer', status => status.failuresPerHour],
  records_held: ['Records held for the network', status => status.records.held],
  records_held_bytes: ['Their size', status => status.records.bytes],
  records_own: ['Keys that we provide or have put', status => status.records.own],
  records_unannounced: ['Own keys whose last announcement failed', status => status.records.unannounced],
  renewal_behind_seconds: ['How long the most overdue renewal has waited', status => status.renewalBehindMs / 1000]
}

export class ShingleMetrics {
  private readonly seconds: Histogram
  private readonly hops: Histogram
  private readonly wide: Counter
  private readonly detours: Counter
  private readonly refusals: CounterGroup

  constructor (metrics: Metrics, prefix: string, status: () => Status) {
    this.seconds = metrics.registerHistogram(`${prefix}_lookup_seconds`, {
      help: 'From sending a query by one path to its answer', buckets: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]
    })
    this.hops = metrics.registerHistogram(`${prefix}_lookup_hops`, { help: 'The length of that path', buckets: [0, 1, 2, 3, 4, 6, 10, 20] })
    this.wide = metrics.registerCounter(`${prefix}_wide_lookups_total`, { help: 'Queries sent by many paths at once' })
    this.detours = metrics.registerCounter(`${prefix}_detours_total`, { help: 'Times that a query had to go round a silent peer' })
    this.refusals = metrics.registerCounterGroup(`${prefix}_refusals_total`, { help: 'Requests and records that we refused', label: 'reason' })
    for (const [name, [help, read]] of Object.entries(GAUGES)) metrics.registerMetric(`${prefix}_${name}`, { help, calculate: () => read(status()) })
  }

  lookup (event: LookupEvent): void {
    if (event.type === 'wide') this.wide.increment()
    if (event.type !== 'answer' || event.wide || event.waited) return
    this.seconds.observe(event.durationMs / 1000)
    this.hops.observe(event.hops)
  }

  detoured (): void {
    this.detours.increment()
  }

  refused (reason: string): void {
    this.refusals.increment({ [reason]: true })
  }
}
