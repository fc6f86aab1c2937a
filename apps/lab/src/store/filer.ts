import { lanesFor } from './inspect.ts'
import { addFile, sampleFile } from './sample-file.ts'
import type { Cluster, Member } from './cluster.ts'
import type { Ledger } from './ledger.ts'
import type { SampleFile } from './sample-file.ts'
import type { SeededRandom } from '@shingle/sim'
import type { FileEntry } from '@shingle/blockstore/core'

/** Few, so that files share blocks, and some are added twice. */
const COMMON_PARTS = ['one', 'two', 'three', 'four', 'five']
const NAMES = ['', 'monday', 'tuesday']

interface Site {
  cluster: Cluster
  random: SeededRandom
  ledger: Ledger
  hosts: Set<Member>
  add(): Promise<Member>
  expected(error: Error): undefined
}

interface Kept {
  id: string
  keys: string[]
}

/** Adds and removes files through the shipped code, and holds the list to what it has promised. */
export class Filer {
  /** Every file that anyone has tried to add, by CID. */
  private readonly tried = new Map<string, SampleFile>()
  private readonly kept = new Map<string, Kept>()
  /** The ids of those that somebody has tried to remove, and of those that were removed. */
  private readonly doomed = new Set<string>()
  private readonly removed = new Set<string>()

  constructor (private readonly site: Site) {}

  async add (adder: Member): Promise<void> {
    const { random, ledger } = this.site
    const own = random.below(3) === 0 ? [] : [`part ${this.tried.size}`]
    const file = sampleFile(...random.sample(COMMON_PARTS, 1 + random.below(2)), ...own)
    this.tried.set(file[file.length - 1].cid.toString(), file)
    const entry = adder.process && await addFile(adder.node, random.pick(NAMES), file).catch(error => this.expected(error))
    if (entry === undefined || this.doomed.has(entry.id) || this.kept.has(entry.id)) return
    const kept = { id: entry.id, keys: file.map(({ key }) => key) }
    this.kept.set(entry.id, kept)
    ledger.keptFiles.add(kept)
  }

  /** Any that the node lists, whoever added it, and though its add may be under way. */
  async remove (remover: Member): Promise<void> {
    const files = await this.list(remover).catch(error => this.expected(error)) ?? []
    if (files.length > 3) await this.removeEntry(remover, this.site.random.pick(files))
  }

  /** What an operator does about a file that has come back from an old disk without its blocks. */
  async removeUnwanted (host: Member): Promise<void> {
    const files = await this.list(host).catch(error => this.expected(error)) ?? []
    for (const file of files) if (file.state === 'damaged' && !this.kept.has(file.id)) await this.removeEntry(host, file)
  }

  /** The same for a lost block that an old disk has brought back the claim of, and that no file on the list has. */
  async removeLost (host: Member): Promise<void> {
    const { lost = [] } = await host.node.repair().catch(error => this.expected(error)) ?? {}
    for (const { cid, key } of new Map([...this.tried.values()].flat().map(block => [block.key, block])).values()) {
      if (lost.includes(key)) await host.node.files.removeUnlisted(cid).catch(error => this.expected(error))
    }
  }

  /** In the middle of any trouble, a file may be out of reach, but is never called lost. */
  async peek (reader: Member): Promise<void> {
    const { random, ledger } = this.site
    if (this.kept.size === 0 || reader.process === undefined) return
    const { id, keys } = random.pick([...this.kept.values()])
    const key = random.pick(keys)
    const wasGivenUp = this.isOnHostGivenUp(key)
    const message = await reader.node.get(key).then(() => '', (error: Error) => error.message)
    if (message.includes('is lost') && this.kept.has(id) && !ledger.areRecordsLost && !wasGivenUp) ledger.violations.push(`${reader.id} calls a block of file ${id} lost`)
  }

  /** Through a new node. Then again, with as many hosts cut off as its status says may be lost. */
  async readBack (): Promise<void> {
    const { site } = this
    const reader = await site.add()
    await this.check(reader, '')
    const { canLose } = await site.ledger.status(reader)
    // Damage that no host can know of yet has used up some of that.
    const cutOff = site.random.sample([...site.hosts], Math.max(0, canLose - site.ledger.latent.size))
    for (const host of cutOff) host.side = 3
    if (cutOff.length > 0) await this.check(reader, ` with ${cutOff.map(({ id }) => id).join(' and ')} cut off, as status allowed`)
    for (const host of cutOff) host.side = 0
    site.cluster.crash(reader)
  }

  /** The removals so far may have left no trace. */
  forgetRemovals (): void {
    this.removed.clear()
  }

  /** A host that has been silent for long counts as dead, on top of those that really have lost their disks. */
  private isOnHostGivenUp (key: string): boolean {
    const isAway = (host: Member): boolean => host.process === undefined || host.side !== 0 || lanesFor(host, key).some(lane => !lane.isLive)
    return [...this.site.hosts].some(host => isAway(host) && host.fragments.paths().some(path => path.includes(key)))
  }

  private async check (reader: Member, how: string): Promise<void> {
    const { violations } = this.site.ledger
    const files = await this.list(reader).catch((error: Error) => { violations.push(`The list cannot be read${how}: ${error.message}`) }) ?? []
    const states = new Map(files.map(({ id, state }) => [id, state]))
    for (const id of this.kept.keys()) if (states.get(id) !== 'whole') violations.push(`File ${id} was acknowledged, but is ${states.get(id) ?? 'not listed'}${how}`)
    for (const id of this.removed) if (states.has(id)) violations.push(`File ${id} was removed, but is listed as ${states.get(id)}${how}`)
    await Promise.all(files.filter(({ state }) => state === 'whole').flatMap(({ id, cid }) => (this.tried.get(cid) ?? []).map(async ({ key, bytes }) => {
      const fault = await reader.node.get(key).then(found => Buffer.compare(found, bytes) === 0 ? undefined : 'wrong bytes', (error: Error) => error.message)
      if (fault !== undefined) violations.push(`File ${id} is listed as whole, but its block ${key} cannot be read${how}: ${fault}`)
    })))
  }

  private async removeEntry (remover: Member, file: FileEntry): Promise<void> {
    const { id, addedBy } = file
    if (remover.process === undefined || (remover.options.capacity === undefined && addedBy !== remover.id)) return
    const kept = this.kept.get(id)
    if (kept !== undefined) this.site.ledger.keptFiles.delete(kept)
    this.kept.delete(id)
    this.doomed.add(id)
    const { untraceable } = this.site.ledger
    await remover.node.files.remove(file).then(() => untraceable === this.site.ledger.untraceable && this.removed.add(id), error => this.expected(error))
  }

  private async list (member: Member): Promise<FileEntry[]> {
    const files: FileEntry[] = []
    for await (const file of member.process?.node.files.list() ?? []) files.push(file)
    return files
  }

  /** An add also fails if it is removed meanwhile, and a host that has been drained is no longer an operator. */
  private expected (error: Error): undefined {
    return ['NotFoundError', 'InvalidBlockError', 'NotAllowedError'].includes(error.name) ? undefined : this.site.expected(error)
  }
}
