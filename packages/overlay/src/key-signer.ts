import { publicKeyFromProtobuf, publicKeyFromRaw, publicKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey, peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id'
import { concat } from 'uint8arrays/concat'
import { checkWith, signWith } from './records/keys.ts'
import { idBytes } from './ring/point.ts'
import { BoundedMap } from './util/bounded-map.ts'
import { sha256Chars } from './util/bytes.ts'
import type { Signer } from './ports.ts'
import type { Check, Sign } from './records/keys.ts'
import type { PrivateKey, PublicKey } from '@libp2p/interface'

/** An identity multihash of a protobuf that holds a 32-byte Ed25519 key. */
const ED25519_ID_PREFIX = [0x00, 0x24, 0x08, 0x01, 0x12, 0x20]

/** The signer port over a libp2p key of any type. */
export class KeySigner implements Signer {
  readonly id: string
  readonly publicKey?: Uint8Array
  private readonly signed: Sign
  private readonly checks = new BoundedMap<string, Check>(1024)
  /** One signature covers a whole batch, and an author's addresses come with each of its records. */
  private readonly verified = new BoundedMap<string, true>(4096)

  constructor (privateKey: PrivateKey) {
    this.signed = signWith(privateKey)
    this.id = peerIdFromPrivateKey(privateKey).toString()
    if (peerIdFromString(this.id).publicKey === undefined) this.publicKey = publicKeyToProtobuf(privateKey.publicKey)
  }

  async sign (statement: Uint8Array): Promise<Uint8Array> {
    const signature = await this.signed(statement)
    this.verified.set(claim(this.id, statement, signature), true)
    return signature
  }

  async verify (id: string, publicKey: Uint8Array | undefined, statement: Uint8Array, signature: Uint8Array): Promise<boolean> {
    try {
      const check = this.checkFor(id, publicKey)
      if (check === undefined) return false
      const checked = claim(id, statement, signature)
      if (this.verified.has(checked)) return true
      if (!await check(statement, signature)) return false
      this.verified.set(checked, true)
      return true
    } catch {
      return false
    }
  }

  private checkFor (id: string, carried: Uint8Array | undefined): Check | undefined {
    // A record must carry its key even if we know it: the next holder may not.
    const name = carried === undefined ? id : `${id} ${sha256Chars(carried)}`
    const known = this.checks.get(name)
    if (known !== undefined) return known
    const key = (carried === undefined ? ed25519KeyIn(id) : undefined) ?? keyOf(id, carried)
    if (key === undefined) return undefined
    const check = checkWith(key)
    this.checks.set(name, check)
    return check
  }
}

function keyOf (id: string, carried: Uint8Array | undefined): PublicKey | undefined {
  const key = carried === undefined ? peerIdFromString(id).publicKey : publicKeyFromProtobuf(carried)
  // This also refuses other spellings of the id, which would count as other peers.
  return key !== undefined && peerIdFromPublicKey(key).toString() === id ? key : undefined
}

/** A short cut for the usual id. With this exact prefix it has no other spelling, so it need not be encoded again to check that. */
function ed25519KeyIn (id: string): PublicKey | undefined {
  const bytes = idBytes(id)
  const isUsual = bytes?.length === ED25519_ID_PREFIX.length + 32 && ED25519_ID_PREFIX.every((byte, i) => bytes[i] === byte)
  return isUsual ? publicKeyFromRaw(bytes.subarray(ED25519_ID_PREFIX.length)) : undefined
}

function claim (id: string, statement: Uint8Array, signature: Uint8Array): string {
  return `${id} ${statement.length} ${sha256Chars(concat([statement, signature]))}`
}
