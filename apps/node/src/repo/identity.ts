import { chmod, stat } from 'node:fs/promises'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { RepoError, readIfPresent, writePrivate } from './files.ts'

const NEW_PEER = 'add --new-identity to one start. The node then is another peer, which must be allowed anew'

/** Undefined if it is damaged. A flipped bit leaves a key that parses, but whose two halves do not match. */
async function parse (stored: Uint8Array): Promise<PrivateKey | undefined> {
  try {
    const key = privateKeyFromProtobuf(stored)
    const message = Uint8Array.of(0)
    return await key.publicKey.verify(message, await key.sign(message)) ? key : undefined
  } catch {
    return undefined
  }
}

/** Undefined if there is none. */
export async function readIdentity (path: string): Promise<PrivateKey | undefined> {
  const stored = await readIfPresent(path)
  const key = stored === undefined ? undefined : await parse(stored)
  if (stored === undefined || key !== undefined) return key
  throw new RepoError(`${path} is damaged, or is not a libp2p private key. Restore it from a backup. If there is none, rename it and ${NEW_PEER}.`)
}

/** Makes a key if there is none, provided that the repo `isNew`. */
export async function loadIdentity (path: string, isNew: () => Promise<boolean>): Promise<PrivateKey> {
  const stored = await readIdentity(path)
  if (stored === undefined) {
    if (!await isNew()) throw new RepoError(`${path} is missing, though the repo has been in use. Restore it from a backup. If there is none, ${NEW_PEER}.`)
    const key = await generateKeyPair('Ed25519')
    await writePrivate(path, privateKeyToProtobuf(key))
    return key
  }
  // Copies and backups often come back readable by all.
  if (((await stat(path)).mode & 0o077) !== 0) await chmod(path, 0o600)
  return stored
}
