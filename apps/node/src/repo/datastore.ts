import DataLoader from 'dataloader'
import { LevelDatastore } from 'datastore-level'
import { GetFailedError, NotFoundError } from 'interface-store'
import type { AbortOptions } from '@libp2p/interface'
import type { Key } from 'interface-datastore'

/** Reads made together go to LevelDB together, because waking one of its threads costs more than a read does. */
export class RepoDatastore extends LevelDatastore {
  readonly #reads = new DataLoader<string, Uint8Array | undefined>(async keys => await this.db.getMany([...keys]), { cache: false })

  override async get (key: Key, options?: AbortOptions): Promise<Uint8Array> {
    options?.signal?.throwIfAborted()
    const value = await this.#reads.load(key.toString()).catch((error: unknown) => { throw new GetFailedError(String(error)) })
    options?.signal?.throwIfAborted()
    if (value === undefined) throw new NotFoundError()
    return value
  }
}
