import { LevelDatastore } from 'datastore-level'
import { GetFailedError, NotFoundError } from 'interface-store'
import type { AbortOptions } from '@libp2p/interface'
import type { Key } from 'interface-datastore'

interface Reads {
  keys: string[]
  values: Promise<Array<Uint8Array | undefined>>
}

/** Reads made together go to LevelDB together, because waking one of its threads costs more than a read does. */
export class RepoDatastore extends LevelDatastore {
  #gathering: Reads | undefined

  override async get (key: Key, options?: AbortOptions): Promise<Uint8Array> {
    options?.signal?.throwIfAborted()
    const { keys, values } = this.#gathering ??= this.#gather()
    const index = keys.push(key.toString()) - 1
    const value = (await values)[index]
    options?.signal?.throwIfAborted()
    if (value === undefined) throw new NotFoundError()
    return value
  }

  #gather (): Reads {
    const keys: string[] = []
    const values = new Promise(resolve => process.nextTick(resolve))
      .then(async () => {
        this.#gathering = undefined
        return this.db.getMany(keys)
      })
      .catch((error: unknown) => { throw new GetFailedError(String(error)) })
    return { keys, values }
  }
}
