import { createReadStream } from 'node:fs'
import { UsageError, reasonOf } from '../errors.ts'
import { decodeText, readAtMost } from '../input/text.ts'

const HEADER = '/key/swarm/psk/1.0.0/\n/base16/\n'

/** Reads Kubo's `swarm.key`, or its 64 hex digits alone. Messages never quote the file: it is a secret. */
export async function readSwarmKey (path: string): Promise<Uint8Array> {
  let bytes
  try {
    bytes = await readAtMost(createReadStream(path), 4096)
  } catch (error) {
    throw new UsageError(`Cannot read the private-network key ${path}: ${reasonOf(error)}.`)
  }
  const hex = /^\s*(?:\/key\/swarm\/psk\/1\.0\.0\/\s+\/base16\/\s+)?([\da-f]{64})\s*$/i.exec(bytes === undefined ? '' : decodeText(bytes))?.[1]
  if (hex === undefined) throw new UsageError(`${path} is not a private-network key. Make one with: openssl rand -hex 32 > swarm.key`)
  return new TextEncoder().encode(HEADER + hex.toLowerCase())
}
