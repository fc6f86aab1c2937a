import { existsSync } from 'node:fs'
import { copyFile, mkdtemp, readdir, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { NotStartedError } from '@libp2p/interface'
import { Locks } from '@shingle/overlay'
import { ClassicLevel } from 'classic-level'
import DataLoader from 'dataloader'
import { FRAGMENTS, fragmentPath, indexIn, keyIn } from '../disk/layout.ts'
import { shared } from '../util/concurrency.ts'

type Level = ClassicLevel<string, Uint8Array>

/** Shards do not compress. A small log lets it open on a disk that is nearly full. */
const OPTIONS = { valueEncoding: 'view', compression: false, writeBufferSize: 2 ** 20, cacheSize: 2 ** 20, maxOpenFiles: 128 }
/** The library reads 1,000 at a time, and keeps its last lot outside the heap until it is collected. */
const KEYS_AT_ONCE = 1001

const causeOf = (error: unknown): Error & { code?: string } => ((error as Error).cause ?? error) as Error

const nameOf = (path: string): string => path.startsWith(FRAGMENTS) ? basename(path) : path
const pathOf = (name: string): string => name.startsWith('/') ? name : fragmentPath(indexIn(name), keyIn(name))

async function openLevel (folder: string): Promise<Level> {
  const level: Level = new ClassicLevel(folder, OPTIONS)
  await level.open().catch(async error => {
    if (causeOf(error).code !== 'LEVEL_CORRUPTION') throw causeOf(error)
    // It keeps what can be read. Each fragment has a checksum of its own, and those that have gone are rebuilt.
    await ClassicLevel.repair(folder)
    await level.open()
  })
  return level
}

/** Small fragments, in a LevelDB beside the files of the large ones, as a file takes at least a page. It is made at the first write. */
export class Pack {
  /** `copy` is where it has been opened to be read only. */
  private open: { level: Level, copy?: string } | undefined
  /** After a failed write LevelDB acknowledges others that it will drop, so it is opened anew first. */
  private isSound = true
  private isClosed = false
  private readonly reads = new DataLoader<string, Uint8Array | undefined>(
    async names => await (await this.readable())?.getMany([...names]) ?? names.map(() => undefined), { cache: false })

  private readonly turns = new Locks<0>()
  private readonly unwritten: Array<{ type: 'put', key: string, value: Uint8Array } | { type: 'del', key: string }> = []

  /** `onOpen` must make the folder's own name last. */
  constructor (private readonly folder: string, private readonly sync: boolean, private readonly onOpen: () => Promise<void>) {}

  async get (path: string): Promise<Uint8Array | undefined> {
    return await this.reads.load(nameOf(path))
  }

  async * keys (): AsyncGenerator<string> {
    for (let after = ''; ;) {
      const names = await (await this.readable())?.keys({ gt: after, limit: KEYS_AT_ONCE }).all() ?? []
      yield * names.map(pathOf)
      if (names.length < KEYS_AT_ONCE) return
      after = names[names.length - 1]
    }
  }

  /** With no value, deletes. Those that come while others are being written share the next write and its sync. */
  async write (path: string, value: Uint8Array | undefined): Promise<void> {
    this.unwritten.push(value === undefined ? { type: 'del', key: nameOf(path) } : { type: 'put', key: nameOf(path), value })
    await this.flush()
  }

  /** Lets go of the folder. The next call opens whatever is there then. */
  async release (): Promise<void> {
    await this.turns.run([0], async () => await this.shut())
  }

  async close (): Promise<void> {
    this.isClosed = true
    await this.release()
  }

  private readonly flush = shared(async () => await this.turns.run([0], async () => {
    const batch = this.unwritten.splice(0)
    try {
      this.checkRunning()
      if (!this.isSound || this.open?.copy !== undefined) await this.shut()
      if (this.open === undefined) {
        this.open = { level: await openLevel(this.folder) }
        if (this.sync) await this.onOpen()
      }
      await this.open.level.batch(batch, { sync: this.sync })
    } catch (error) {
      this.isSound = false
      throw error
    }
  }))

  private async readable (): Promise<Level | undefined> {
    if (this.open !== undefined) return this.open.level
    return await this.turns.run([0], async () => {
      this.checkRunning()
      if (this.open === undefined && existsSync(this.folder)) this.open = await openLevel(this.folder).then(level => ({ level }), async () => await this.openCopy())
      return this.open?.level
    })
  }

  /** Opening writes, so on a disk that is read-only or full it is opened elsewhere. Its tables never change, and stay where they are. */
  private async openCopy (): Promise<{ level: Level, copy: string }> {
    const copy = await mkdtemp(join(tmpdir(), 'shingle-small-'))
    try {
      for (const name of (await readdir(this.folder)).filter(name => /^(CURRENT|MANIFEST.*|.*\.(ldb|log))$/.test(name))) {
        await (name.endsWith('.ldb') ? symlink : copyFile)(resolve(this.folder, name), join(copy, name))
      }
      return { level: await openLevel(copy), copy }
    } catch (error) {
      await rm(copy, { recursive: true, force: true })
      throw error
    }
  }

  private checkRunning (): void {
    if (this.isClosed) throw new NotStartedError('The block store has stopped')
  }

  private async shut (): Promise<void> {
    const { open } = this
    this.open = undefined
    this.isSound = true
    await open?.level.close()
    if (open?.copy !== undefined) await rm(open.copy, { recursive: true, force: true })
  }
}
