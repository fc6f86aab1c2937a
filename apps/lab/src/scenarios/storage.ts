import { blockCost, keyOf } from '@shingle/blockstore/core'
import { seconds } from '@shingle/sim'
import { InvalidArgumentError, Option } from 'commander'
import { sha256 } from 'multiformats/hashes/sha2'
import { fraction, wholeNumber } from '../flags.ts'
import { Cluster } from '../store/cluster.ts'
import type { CommonFlags, Progress, Report, Scenario } from './scenario.ts'
import type { Member } from '../store/cluster.ts'
import type { Coding, Load } from '@shingle/blockstore/core'

interface Flags {
  slots: number
  coding: Coding
  threshold?: number
  oversubscription: boolean
  global?: boolean
  mixed?: boolean
  failures: number
  fragments: number
}

const BLOCK_BYTES = 16
const MEASURED_FROM_HOSTS = 50
const AUDITORS = 32
const FOREVER_MS = 2 ** 40

function coding (text: string): Coding {
  const [, data, parity] = /^([1-9]\d?)\+(\d\d?)$/.exec(text.trim()) ?? []
  if (data === undefined) throw new InvalidArgumentError('Give data and parity fragments as K+M, such as 4+2.')
  return { data: Number(data), parity: Number(parity) }
}

const mean = (values: number[]): number | null => values.length === 0 ? null : values.reduce((sum, value) => sum + value, 0) / values.length

/** The experiment of FPN's section 5.3: write until the store is full, add one host, and go on. */
class Growth {
  readonly cluster: Cluster
  private readonly hosts = new Set<Member>()
  private readonly samples: Array<{ utilization: number, transferRate: number }> = []
  private readonly slotSize: number
  private written = 0
  private failed = 0
  private movedToFailedHosts = 0

  constructor (private readonly flags: CommonFlags & Flags, private readonly progress: Progress) {
    const { coding, threshold, oversubscription } = flags
    this.slotSize = Math.round(flags.fragments / flags.slots) * blockCost(BLOCK_BYTES, coding)
    const everyHost = flags.global === true ? () => this.loads() : undefined
    this.cluster = new Cluster({ seed: flags.seed, options: { coding, slotSize: this.slotSize, threshold, oversubscription, everyHost } })
  }

  async run (): Promise<Report> {
    const { flags, cluster } = this
    const lanes = flags.coding.data + flags.coding.parity
    if (flags.nodes < lanes) throw new Error(`Coding ${flags.coding.data}+${flags.coding.parity} needs --nodes ${lanes} or more`)
    while (this.hosts.size < lanes) await this.addHost()
    const writer = await cluster.add()
    for (;;) {
      await this.fill(writer)
      if (this.hosts.size >= MEASURED_FROM_HOSTS) this.samples.push({ utilization: this.utilization(), transferRate: this.transferRate() })
      this.progress('growing', (this.hosts.size / flags.nodes) ** 2)
      if (this.hosts.size >= flags.nodes) break
      await this.addHost()
      await this.maybeFail(lanes)
    }
    const blocksLost = await this.audit()
    if (cluster.faults.length > 0) throw cluster.faults[0]
    return {
      slots: flags.slots,
      coding: `${flags.coding.data}+${flags.coding.parity}`,
      fragmentsPerHost: flags.fragments,
      oversubscription: flags.oversubscription,
      threshold: flags.threshold ?? null,
      capacities: flags.mixed === true ? 'mixed' : 'equal',
      targets: flags.global === true ? 'global knowledge, not by message' : 'transfer set',
      hints: 'a shared table stands in for the overlay',
      hostsFailed: this.failed,
      blocks: this.written,
      lowestUtilization: this.samples.length === 0 ? null : Math.min(...this.samples.map(sample => sample.utilization)),
      meanUtilization: mean(this.samples.map(sample => sample.utilization)),
      transferRate: this.transferRate(),
      meanTransferRate: mean(this.samples.map(sample => sample.transferRate)),
      blocksLost,
      passed: blocksLost === 0
    }
  }

  private async block (serial: number): Promise<{ key: string, bytes: Uint8Array }> {
    const bytes = new Uint8Array(Float64Array.of(this.flags.seed, serial).buffer)
    return { key: keyOf(await sha256.digest(bytes)), bytes }
  }

  private async fill (writer: Member): Promise<void> {
    try {
      for (; ; this.written++) {
        const { key, bytes } = await this.block(this.written)
        await writer.node.put(key, bytes)
      }
    } catch (error) {
      if ((error as Error).name !== 'StoreFullError') throw error
    }
  }

  private async addHost (): Promise<void> {
    const { slots, mixed } = this.flags
    const spread = mixed === true ? Math.floor(slots * 0.6) : 0
    const host = await this.cluster.add({ capacity: (slots - spread + this.cluster.random.below(2 * spread + 1)) * this.slotSize })
    this.hosts.add(host)
    // The time that an operator would take to try the write again.
    await this.pause(seconds(0.1))
  }

  /** Loses as many hosts at once as the coding allows, for good, but never before the last loss has been made up. */
  private async maybeFail (lanes: number): Promise<void> {
    const { failures, coding: { parity } } = this.flags
    const isDue = this.failed + Math.max(1, parity) <= failures * (this.hosts.size + this.failed)
    if (!isDue || this.hosts.size < 2 * lanes + parity || this.hasLostLanes()) return
    // The hosts of one zone are the worst to lose together.
    const { zone } = this.cluster.random.pick([...this.hosts].flatMap(host => host.node.host.table.live()))
    for (const host of this.cluster.random.sample([...this.hosts].filter(({ id }) => zone.hosts.includes(id)), Math.max(1, parity))) {
      this.movedToFailedHosts += this.movedTo(host)
      this.cluster.crash(host)
      this.hosts.delete(host)
      this.failed++
    }
  }

  private hasLostLanes (): boolean {
    const isDown = (id: string): boolean => this.cluster.members.get(id)?.process === undefined
    return [...this.hosts].some(host => host.node.host.table.live().some(lane => lane.zone.hosts.some(isDown)))
  }

  /** Reads every block back, through a node that has never seen the store. */
  private async audit (): Promise<number> {
    const reader = await this.cluster.add()
    let lost = 0
    let next = 0
    await Promise.all(Array.from({ length: AUDITORS }, async () => {
      while (next < this.written) {
        if (next % 1000 === 0) this.progress('reading back', next / this.written)
        const { key, bytes } = await this.block(next++)
        if (!await reader.node.get(key).then(found => Buffer.compare(found, bytes) === 0, () => false)) lost++
      }
    }))
    return lost
  }

  private async pause (durationMs: number): Promise<void> {
    await new Promise<void>(resolve => this.cluster.clock.after(durationMs, resolve))
  }

  private loads (): Array<[string, Load]> {
    return [...this.hosts].map(host => [host.id, host.node.host.table.load()])
  }

  private fragmentsWritten (): number {
    return this.written * (this.flags.coding.data + this.flags.coding.parity)
  }

  /** Only the fragments of acknowledged blocks count as used. */
  private utilization (): number {
    return this.fragmentsWritten() * blockCost(BLOCK_BYTES, this.flags.coding) / this.loads().reduce((sum, [, load]) => sum + load.capacity, 0)
  }

  private movedTo (host: Member): number {
    const { copied = 0, rebuilt = 0 } = host.node.host.status()?.fragments ?? {}
    return copied + rebuilt
  }

  /** How often the average fragment has arrived at a host: once when written, and again for each move or rebuild. */
  private transferRate (): number {
    return 1 + [...this.hosts].reduce((sum, host) => sum + this.movedTo(host), this.movedToFailedHosts) / this.fragmentsWritten()
  }
}

export const storage: Scenario<Flags> = {
  name: 'storage',
  description: 'Grows a block store, adding a host only when it is full: how full it gets, and how much data moves',
  defaultNodes: 1000,
  options: [
    new Option('--slots <n>', 'a host\'s capacity, in slot sizes').argParser(wholeNumber(1, 64)).default(4),
    new Option('--coding <k+m>', 'data and parity fragments').argParser(coding).default({ data: 1, parity: 0 }, '1+0'),
    new Option('--threshold <fraction>', 'the utilization above which a full host moves no lane').argParser(fraction),
    new Option('--no-oversubscription', 'give a host only the slots that fit in it'),
    new Option('--global', 'choose transfer targets among all hosts, with no need for messages'),
    new Option('--mixed', 'draw capacities from 60% below --slots to 60% above'),
    new Option('--failures <fraction>', 'the share of hosts that fail for good').argParser(fraction).default(0),
    new Option('--fragments <n>', 'how many fill a host; the paper has 1000').argParser(wholeNumber(16, 1_000_000)).default(240)
  ],
  async run (flags, progress) {
    if (flags.rtt !== undefined) throw new Error('Round trips play no part in this scenario, so it takes no --rtt')
    if (flags.fragments < 16 * flags.slots) throw new Error(`A slot must hold at least 16 fragments: give --fragments ${16 * flags.slots} or more`)
    const growth = new Growth(flags, progress)
    return await growth.cluster.clock.settle(growth.run(), FOREVER_MS)
  }
}
