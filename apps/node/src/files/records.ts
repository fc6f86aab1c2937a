import type { Disk } from '@shingle/blockstore/hosting'
import type { AddedFile } from '../api-types.ts'
import { errorFrom, reasonOf } from '../errors.ts'

/** Holds a block for whatever claimed it other than by an `add` that is on the list. */
export const UNLISTED = 'unlisted'

export interface Listed extends AddedFile {
  /** Of the `add` that holds its blocks. */
  id: string
}

/** What a block is, as far as its bytes tell. */
export interface Shape {
  size: number
  /** The keys that it links to, if it is a node of UnixFS. */
  links?: string[]
  isFolder?: boolean
}

/** The first and last stamps that one run of the daemon may have put on its claims. */
export interface Run {
  from: number
  to: number
}

const NOTHING = new Uint8Array(0)

const bytesOf = (value: unknown): Uint8Array => Buffer.from(JSON.stringify(value))
const valueOf = <T>(bytes: Uint8Array): T => JSON.parse(Buffer.from(bytes).toString())

function unwritable (error: unknown): never {
  throw errorFrom({ name: 'StorageError', message: `This node cannot write to its disk, where it lists its files: ${reasonOf(error)}` })
}

/** The daemon's records of its files, in format 1. Blocks go by their keys in the block store. */
export class FileRecords {
  static readonly PREFIX = '/shingle-files/v1'
  readonly #disk: Disk

  constructor (disk: Disk) {
    this.#disk = disk
  }

  async file (root: string): Promise<Listed | undefined> {
    return await this.#read(`/files/${root}`)
  }

  async * files (): AsyncGenerator<Listed> {
    for await (const { value } of this.#disk.scan('/files/')) yield valueOf(value)
  }

  /** Resolves once it would survive a power cut, and all that was written before it. */
  async setFile (root: string, file: Listed | undefined): Promise<void> {
    await this.#write([{ key: `/files/${root}`, value: file === undefined ? undefined : bytesOf(file) }])
    await this.sync()
  }

  /** The ids of the adds that need a block, and perhaps `UNLISTED`. */
  async holders (block: string): Promise<string[]> {
    return await this.#read(`/holders/${block}`) ?? []
  }

  async setHolders (block: string, before: string[], now: string[]): Promise<void> {
    const changed = [...before.filter(id => !now.includes(id)), ...now.filter(id => !before.includes(id))].filter(id => id !== UNLISTED)
    await this.#write([
      { key: `/holders/${block}`, value: now.length === 0 ? undefined : bytesOf(now) },
      ...changed.map(id => ({ key: `/parts/${id}/${block}`, value: now.includes(id) ? NOTHING : undefined })),
      ...now.length === 0 ? [{ key: `/shapes/${block}` }] : []
    ])
  }

  /** The blocks that an add holds. */
  async * parts (id: string): AsyncGenerator<string> {
    const prefix = `/parts/${id}/`
    for await (const key of this.#disk.keys(prefix)) yield key.slice(prefix.length)
  }

  async shape (block: string): Promise<Shape | undefined> {
    return await this.#read(`/shapes/${block}`)
  }

  async setShape (block: string, shape: Shape): Promise<void> {
    await this.#write([{ key: `/shapes/${block}`, value: bytesOf(shape) }])
  }

  async runs (): Promise<Run[]> {
    return await this.#read('/runs') ?? []
  }

  async setRuns (runs: Run[]): Promise<void> {
    await this.#write([{ key: '/runs', value: bytesOf(runs) }])
  }

  async sync (): Promise<void> {
    await this.#disk.sync([]).catch(unwritable)
  }

  async #write (changes: Parameters<Disk['write']>[0]): Promise<void> {
    await this.#disk.write(changes).catch(unwritable)
  }

  async #read<T> (key: string): Promise<T | undefined> {
    const bytes = await this.#disk.get(key)
    return bytes === undefined ? undefined : valueOf(bytes)
  }
}
