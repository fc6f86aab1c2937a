import { blockCost, keyOf } from '@shingle/blockstore/core'
import { hours, minutes, seconds } from '@shingle/sim'
import { sha256 } from 'multiformats/hashes/sha2'
import { Cluster } from './cluster.ts'
import { Filer } from './filer.ts'
import { Ledger } from './ledger.ts'
import type { Member } from './cluster.ts'
import type { Image } from './faulty-disk.ts'
import type { Block } from './ledger.ts'
import type { Coding, CoreOptions } from '@shingle/blockstore/core'
import type { Digest } from 'multiformats/hashes/digest'
import type { SeededRandom } from '@shingle/sim'

/** Sixteen small blocks, so that zones split early. */
const SLOT = 16 * blockCost(1, { data: 1, parity: 0 })
/** Room for all that a schedule writes. */
const LARGE_SLOTS = 96
const SCRUB_MS = minutes(20)

/** A store, its machines, and the means that a fault or an operator has to work on them. */
export class Site {
  readonly cluster: Cluster
  readonly random: SeededRandom
  readonly ledger: Ledger
  readonly filer: Filer = new Filer(this)
  /** Those that should be running once nothing is being done to them. */
  readonly hosts = new Set<Member>()
  readonly backups = new Map<Member, { records: Image, fragments: Image }>()
  /** Switched off, and no longer counted on. */
  readonly shelved: Member[] = []
  /** Those whose disks have been damaged on purpose. Every other must start, whatever it has been through. */
  readonly harmed = new Set<Member>()
  hasLostTraces = false
  private skewMs = 0

  constructor (seed: number, readonly coding: Coding, sync: boolean) {
    this.cluster = new Cluster({ seed, sync, jitterMs: 3, options: { coding, slotSize: SLOT, repairAfterMs: minutes(1), scrubPeriodMs: SCRUB_MS } })
    this.random = this.cluster.random.fork()
    this.ledger = new Ledger(this.cluster, coding)
  }

  get lanes (): number {
    return this.coding.data + this.coding.parity
  }

  async wait (durationMs: number): Promise<void> {
    await new Promise<void>(resolve => this.cluster.clock.after(durationMs, resolve))
  }

  /** From a blink to several times as long as it takes for a silent host to be replaced. */
  async aWhile (): Promise<void> {
    await this.wait(this.random.below(this.random.pick([50, seconds(5), seconds(40), minutes(3)])))
  }

  /** Only wall clocks move, as forty days of upkeep would take too long. */
  passDays (days: number): void {
    this.skewMs += hours(24 * days)
    if (days > 0) this.loseTraces()
    for (const member of this.cluster.members.values()) member.skewMs = this.skewMs
  }

  /** From here on, what was deleted so far may come back from an old disk. */
  loseTraces (): void {
    this.ledger.untraceable = new Set(this.ledger.tried)
    this.filer.forgetRemovals()
    this.hasLostTraces = true
  }

  async add (options: Partial<CoreOptions> = {}, side = 0): Promise<Member> {
    return await this.cluster.add(options, side, this.skewMs)
  }

  /** A small host fills up, and so makes lanes move. */
  async addHost (size: 'large' | 'small' = 'large', side = 0): Promise<Member> {
    const host = await this.add({ capacity: SLOT * (size === 'large' ? LARGE_SLOTS : 2) }, side)
    if (side === 0) this.hosts.add(host)
    return host
  }

  /** If it will not start for damage to its records, does as the message says: keeps the fragments, and starts with no records. */
  async start (member: Member): Promise<void> {
    if (member.process !== undefined) return
    await this.cluster.start(member).catch(async (error: Error) => {
      if (!this.harmed.has(member) || !['StorageError', 'DiskFault'].includes(error.name)) throw error
      member.records.replace()
      await this.cluster.start(member)
    })
  }

  async restart (member: Member): Promise<void> {
    this.cluster.crash(member)
    await this.start(member)
  }

  /** Undefined if it was not acknowledged. */
  async put (owner: Member): Promise<Block | undefined> {
    const bytes = new TextEncoder().encode(`block ${this.ledger.tried.length} `.repeat(5))
    const block = { key: keyOf(sha256.digest(bytes) as Digest<number, number>), bytes, owner }
    this.ledger.tried.push(block)
    return await owner.process?.node.put(block.key, bytes).then(() => block, error => this.expected(error))
  }

  async delete (block: Block): Promise<void> {
    if (block.owner.process === undefined || !this.ledger.kept.delete(block)) return
    await block.owner.node.delete(block.key).then(() => this.ledger.deleted.add(block), error => this.expected(error))
  }

  /** Has all damage found, by a repair or by the scrub. */
  async findDamage (): Promise<void> {
    if (this.random.below(4) === 0) await this.wait(2 * SCRUB_MS + minutes(2))
    else await this.random.pick([...this.hosts]).node.repair()
    // Damage to a lane's own record shows only at a start.
    for (const host of this.ledger.latent) if (this.hosts.has(host)) await this.restart(host)
    this.ledger.latent.clear()
  }

  /** For a call that may fail, but only with one of the errors that it documents. */
  expected (error: Error): undefined {
    if (!['TooFewHostsError', 'StoreFullError', 'StorageError', 'NotStartedError'].includes(error.name)) this.cluster.faults.push(error)
    return undefined
  }
}
