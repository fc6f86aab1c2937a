import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { KeySigner, fromText, mix } from '@shingle/overlay'
import { base58btc } from 'multiformats/bases/base58'
import type { Random, Signer } from '@shingle/overlay'

/** What every Ed25519 peer id begins with. */
const ID_PREFIX = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20]

export async function realSigner (random: Random): Promise<Signer> {
  return new KeySigner(await generateKeyPairFromSeed('Ed25519', random.bytes(32)))
}

function checksum (id: string, statement: Uint8Array): Uint8Array {
  let sum = mix(mix(0, fromText(id)), statement)
  const bytes = new Uint8Array(6)
  for (let i = 0; i < bytes.length; i++, sum = Math.floor(sum / 256)) bytes[i] = sum % 256
  return bytes
}

/** A checksum in place of a signature, a hundred times as fast. It catches any change, and faulty peers sign only as themselves. */
export class StandInSigner implements Signer {
  readonly id: string

  constructor (random: Random) {
    // Read back from bytes, the id is one flat string, which maps compare faster.
    this.id = Buffer.from(base58btc.baseEncode(Uint8Array.of(...ID_PREFIX, ...random.bytes(32)))).toString('latin1')
  }

  sign (statement: Uint8Array): Uint8Array {
    return checksum(this.id, statement)
  }

  verify (id: string, _publicKey: Uint8Array | undefined, statement: Uint8Array, signature: Uint8Array): boolean {
    return signature.length === 6 && checksum(id, statement).every((byte, i) => byte === signature[i])
  }
}
