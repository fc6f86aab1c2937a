import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { KeySigner, distance, idBytes, mix, pointOf } from '@shingle/overlay'
import { base58btc } from 'multiformats/bases/base58'
import type { Random, Signer } from '@shingle/overlay'

/** What every Ed25519 peer id begins with. */
const ID_PREFIX = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20]

export async function realSigner (random: Random): Promise<Signer> {
  return new KeySigner(await generateKeyPairFromSeed('Ed25519', random.bytes(32)))
}

function checksum (id: string, statement: Uint8Array): Uint8Array {
  let sum = mix(mix(0, idBytes(id) ?? statement), statement)
  const bytes = new Uint8Array(6)
  for (let i = 0; i < bytes.length; i++, sum = Math.floor(sum / 256)) bytes[i] = sum % 256
  return bytes
}

/** A checksum in place of a signature, a hundred times as fast. It catches any change, and faulty peers sign only as themselves. */
export class StandInSigner implements Signer {
  readonly id: string

  constructor (key: Uint8Array) {
    // Read back from bytes, the id is one flat string, which maps compare faster.
    this.id = Buffer.from(base58btc.baseEncode(Uint8Array.of(...ID_PREFIX, ...key))).toString('latin1')
  }

  /** Tries keys until the position lies just before a point, as an attacker would. */
  static before (point: number, within: number, random: Random): StandInSigner {
    const positioned = Uint8Array.of(...ID_PREFIX, ...random.bytes(32), 0)
    const counter = new DataView(positioned.buffer)
    for (let tries = 0; distance(pointOf(positioned), point) >= within; tries++) counter.setUint32(ID_PREFIX.length, tries)
    return new StandInSigner(positioned.subarray(ID_PREFIX.length, -1))
  }

  sign (statement: Uint8Array): Uint8Array {
    return checksum(this.id, statement)
  }

  verify (id: string, _publicKey: Uint8Array | undefined, statement: Uint8Array, signature: Uint8Array): boolean {
    return signature.length === 6 && checksum(id, statement).every((byte, i) => byte === signature[i])
  }
}
