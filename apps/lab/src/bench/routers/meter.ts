import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { timed, timingsOf } from '../statistics.ts'
import { Traffic } from './wire-tap.ts'
import type { Row } from './plan.ts'
import type { Sample, TimedCall } from '../statistics.ts'

export const LOOPBACK_QUIET_MS = 10
const RELAYED_QUIET_MS = 300
/** A network that is probing its links, and no more, stays under this. */
const UPKEEP_BYTES_PER_NODE_SECOND = 150
const LONGEST_WAIT_MS = 15_000

export interface Cost {
  cpuMs: number
  bytes: number
  dials: number
}

/** Times calls, and bills each for all the work that it sets off, on every node. */
export class Meter {
  readonly traffic = new Traffic()
  private readonly quietMs: number

  constructor (private readonly nodes: number, relayed: boolean) {
    this.quietMs = relayed ? RELAYED_QUIET_MS : LOOPBACK_QUIET_MS
  }

  /** kad-dht goes on querying after its caller has an answer. That work must not slow the next call. */
  async quiet (): Promise<void> {
    const upkeepBytes = UPKEEP_BYTES_PER_NODE_SECOND * this.nodes * this.quietMs / 1000
    for (const deadline = performance.now() + LONGEST_WAIT_MS; performance.now() < deadline;) {
      const before = this.traffic.bytes
      await sleep(this.quietMs)
      // After a stall, timers run before sockets are read.
      await nextTurn()
      if (this.traffic.bytes - before <= upkeepBytes) return
    }
  }

  async costOf (work: () => Promise<unknown>, shares: number): Promise<Cost> {
    const { bytes, dials } = this.traffic
    const usage = process.cpuUsage()
    await work()
    const { user, system } = process.cpuUsage(usage)
    return { cpuMs: (user + system) / 1000 / shares, bytes: (this.traffic.bytes - bytes) / shares, dials: (this.traffic.dials - dials) / shares }
  }

  /** Makes the calls one at a time, each on a quiet network. */
  async measure (calls: TimedCall[]): Promise<Row> {
    const samples: Sample[] = []
    await this.quiet()
    const cost = await this.costOf(async () => {
      for (const call of calls) {
        samples.push(await timed(call))
        await this.quiet()
      }
    }, calls.length)
    return { ...timingsOf(samples), ...cost }
  }
}
