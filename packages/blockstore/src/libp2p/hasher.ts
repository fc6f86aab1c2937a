import { hash, subtle } from 'node:crypto'
import { from } from 'multiformats/hashes/hasher'
import { sha256 } from 'multiformats/hashes/sha2'

/** Below this, waking a thread costs more than the hash does. */
const THREADED_BYTES = 2 ** 17

/** SHA-256 that keeps large blocks off the main thread, where they would hold up lookups. */
export const threadedSha256 = from({
  name: sha256.name,
  code: sha256.code,
  async encode (bytes) {
    if (bytes.length < THREADED_BYTES) return hash('sha256', bytes, 'buffer')
    return new Uint8Array(await subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>))
  }
})
