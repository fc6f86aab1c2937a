// Format 1 of the list was on the disk of the adding node, which shared its one claim on each block among its files.
import { hash } from 'node:crypto'
import { addIdOf } from '../claims/claimants.ts'
import { isLive } from '../claims/claims.ts'
import { Refused } from '../wire/refusal.ts'
import { inParallel } from '../util/concurrency.ts'
import { pagesOf } from '../util/pages.ts'
import { walk } from './dag.ts'
import { entryFrom, noteOf } from './entry.ts'
import { Graph } from './graph.ts'
import { unlessOverruled } from './keeper.ts'
import { STEPS } from './stamps.ts'
import type { FileParts } from './parts.ts'
import type { Disk } from '../ports.ts'

const FILES = '/files/'
const FILES_AT_ONCE = 8

interface OldFile {
  id: string
  cid: string
  name: string
  size: number
  isFolder: boolean
  addedAt: string
  partlyRemoved?: true
}

/** Undefined if it is damaged. */
function parsed<T> (bytes: Uint8Array | undefined, isSound: (value: T) => boolean): T | undefined {
  try {
    const value: T = JSON.parse(Buffer.from(bytes ?? []).toString())
    return isSound(value) ? value : undefined
  } catch {
    return undefined
  }
}

/**
 * Moves a node's own list into the store. Each step can be taken again, and the old list goes last, so a crash loses nothing.
 * The node's claim on a block is released only once a file's claim is there, and only if the old list accounts for it.
 */
export class OldList {
  /** The blocks that the node claims. */
  private readonly own = new Map<string, { stamp: number, length: number }>()
  /** The old ids of the files that have moved, and the blocks that they claim now. */
  private readonly moved = { ids: new Set<string>(), keys: new Set<string>() }

  constructor (private readonly parts: FileParts, private readonly disk: Disk) {}

  async move (): Promise<void> {
    const { rows, self } = this.parts
    const files: OldFile[] = []
    const isFile = ({ id, cid, name, addedAt }: OldFile): boolean => [id, cid, name, addedAt].every(field => typeof field === 'string')
    for await (const page of pagesOf(this.disk, FILES)) files.push(...page.flatMap(({ value }) => parsed(value, isFile) ?? []))
    if (files.length > 0) {
      for await (const { key, length, claims: [claim] } of rows.scan({ by: self })) if (isLive(claim)) this.own.set(key, { stamp: claim.stamp, length })
      await inParallel(files, FILES_AT_ONCE, async file => await this.moveFile(file).catch(unlessOverruled))
      await this.releaseExplained()
    }
    for (const prefix of [FILES, '/']) {
      for await (const page of pagesOf(this.disk, prefix)) {
        await this.disk.write(page.map(({ key }) => ({ key })))
        await this.disk.sync(page.map(({ key }) => key))
      }
    }
  }

  private async moveFile (old: OldFile): Promise<void> {
    const { list, keeper, reader, self } = this.parts
    const id = addIdOf(Date.parse(old.addedAt) || 0, hash('sha256', old.id), self)
    const { keys, failures } = await walk(old.cid, reader)
    const refusal = failures.find(error => error instanceof Refused)
    if (refusal !== undefined) throw refusal
    // Below a block that is lost, only the old list knows what the file has.
    const parts = `/parts/${old.id}/`
    for await (const page of failures.length > 0 ? pagesOf(this.disk, parts) : []) {
      for (const key of page.map(({ key }) => key.slice(parts.length))) if (this.own.has(key)) keys.add(key)
    }

    const bytes = [...keys].reduce((sum, key) => sum + (this.own.get(key)?.length ?? 0), 0)
    const file = entryFrom(id, noteOf({ ...old, bytes, addedBy: self }), 'unfinished')
    const known = await list.get(id)
    if (known === undefined) await list.enter(file)
    const { missing, doubt } = await keeper.claim(id, keys)
    if (doubt !== undefined) throw doubt
    if (old.partlyRemoved === true) {
      await list.advance(known ?? file, STEPS.removing)
    } else if (known === undefined || known.state === 'unfinished') {
      if (missing.length > 0) await list.markDamaged(id, true)
      await keeper.finish({ ...file, state: 'whole' })
    }
    this.moved.ids.add(old.id)
    for (const key of keys) this.moved.keys.add(key)
  }

  /** The old list may be from a backup, or damaged. So what it does not explain keeps the node's claim, with all that it links to. */
  private async releaseExplained (): Promise<void> {
    const { keeper, reader, self } = this.parts
    const runs = parsed<Array<{ from: number, to: number }>>(await this.disk.get('/runs'), Array.isArray) ?? []
    const explained = new Set<string>()
    for await (const page of pagesOf(this.disk, '/holders/')) {
      for (const { key: path, value } of page) {
        const key = path.slice(path.lastIndexOf('/') + 1)
        const { stamp = NaN } = this.own.get(key) ?? {}
        const isHeldByFiles = parsed<string[]>(value, holders => holders.length > 0 && holders.every(id => this.moved.ids.has(id))) !== undefined
        if (isHeldByFiles && this.moved.keys.has(key) && runs.some(run => run?.from <= stamp && stamp <= run?.to)) explained.add(key)
      }
    }
    for (let unread = [...this.own.keys()].filter(key => !explained.has(key)); unread.length > 0 && explained.size > 0;) {
      const graph = await new Graph(new Map(unread.map(key => [key, this.own.get(key)?.length ?? 0]))).read(reader, {})
      if ([...graph.lost].some(key => !graph.isLeaf(key))) return
      unread = [...explained].filter(key => graph.leadsTo(key) && explained.delete(key) && !graph.isLeaf(key))
    }
    await keeper.release(explained, () => [{ by: self, released: true }])
  }
}
