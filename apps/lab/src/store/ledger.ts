import { fragmentPath, unpackFragment } from '@shingle/blockstore/core'
import { claimOn, entryOn, lanesFor } from './inspect.ts'
import type { Cluster, Member } from './cluster.ts'
import type { BlockstoreStatus, Coding } from '@shingle/blockstore/core'

export interface Block {
  key: string
  bytes: Uint8Array
  owner: Member
}

/** What the store has promised, and whether it keeps its word. It looks at the disks, and tells no node anything. */
export class Ledger {
  /** Acknowledged, and nobody has tried to delete them. */
  readonly kept = new Set<Block>()
  /** The same for files, with the keys of all their blocks. */
  readonly keptFiles = new Set<{ keys: string[] }>()
  readonly deleted = new Set<Block>()
  /** Every block that anyone has tried to put. */
  readonly tried: Block[] = []
  /** Those whose deletion may have left no trace, as its release has expired or all records were lost. */
  untraceable = new Set<Block>()
  /** While no host has its records, a block can be known of only by its fragments. */
  areRecordsLost = false
  /** The hosts with damage that they cannot know of until they read it back. */
  readonly latent = new Set<Member>()
  readonly violations: string[] = []

  constructor (private readonly cluster: Cluster, private readonly coding: Coding) {}

  /** Asks for the status, and holds it against the disks. A block must be short both before and after, as things change meanwhile. */
  async status (asker: Member): Promise<BlockstoreStatus> {
    const files = this.areRecordsLost ? this.reachable(asker).flatMap(host => host.fragments.paths()).join() : undefined
    const blocks = [...this.keptKeys()].filter(key => files?.includes(key) !== false)
    const before = this.fragmentCounts(blocks, asker)
    const status = await asker.node.status()
    const after = this.fragmentCounts(blocks, asker)
    const promised = status.state === 'safe' ? this.coding.data + this.coding.parity : status.canLose > 0 ? this.coding.data + status.canLose : 0
    const stillKept = this.keptKeys()
    const short = blocks.findIndex((key, at) => stillKept.has(key) && Math.max(before[at], after[at]) < promised)
    if (short >= 0) this.violations.push(`${asker.id} says ${status.state}, can lose ${status.canLose}, while block ${blocks[short]} has ${after[short]} fragments`)
    return status
  }

  /** Through a new node, which has no descriptors to go on. */
  async readBack (): Promise<void> {
    const reader = await this.cluster.add()
    const read = async ({ key, bytes }: Block): Promise<string> =>
      await reader.node.get(key).then(found => Buffer.compare(found, bytes) === 0 ? 'is there' : 'has wrong bytes', (error: Error) => `${error.name}: ${error.message}`)
    await Promise.all([...this.kept, ...this.deleted].map(async block => {
      const outcome = await read(block)
      if (this.kept.has(block) && outcome !== 'is there') this.violations.push(`Block ${block.key} was acknowledged, but ${outcome}`)
      // Enough strays of a deleted block may be taken for one that has lost its records, but its owner's claim must not come back.
      const isBack = this.deleted.has(block) && !this.untraceable.has(block) && outcome === 'is there' && this.isClaimed(block)
      if (isBack) this.violations.push(`Block ${block.key} was deleted, but is back`)
    }))
    this.cluster.crash(reader)
  }

  private keptKeys (): Set<string> {
    return new Set([...[...this.kept].map(({ key }) => key), ...[...this.keptFiles].flatMap(({ keys }) => keys)])
  }

  private isClaimed ({ key, owner }: Block): boolean {
    return this.cluster.up().some(host => lanesFor(host, key).some(({ isLive, index }) => isLive && claimOn(host, index, key, owner.id)?.released === false))
  }

  private reachable (asker: Member): Member[] {
    return this.cluster.up().flatMap(host => host.twin?.process === undefined ? [host] : [host, host.twin]).filter(({ side }) => side === asker.side)
  }

  /** In how many of its lanes each block is, on hosts that the asker can reach. */
  private fragmentCounts (keys: string[], asker: Member): number[] {
    const hosts = this.reachable(asker)
    const holds = (host: Member, index: number, key: string): boolean => this.latent.has(host) ||
      (entryOn(host, index, key)?.held === true && unpackFragment(key, this.coding, index, host.fragments.peek(fragmentPath(index, key))) !== undefined)
    return keys.map(key => new Set(hosts.flatMap(host => lanesFor(host, key).map(({ index }) => index).filter(index => holds(host, index, key)))).size)
  }
}
