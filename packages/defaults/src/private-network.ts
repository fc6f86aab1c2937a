// https://github.com/libp2p/specs/blob/master/pnet/Private-Networks-PSK-V1.md
// The cipher of `@libp2p/pnet` 3 runs out of memory, and ends the process, after some thousand connections or a few large writes.
import { InvalidParametersError } from '@libp2p/interface'
import { AbstractMultiaddrConnection, byteStream } from '@libp2p/utils'
import { xsalsa20 } from '@noble/ciphers/salsa.js'
import { fromString } from 'uint8arrays/from-string'
import type { AbortOptions, ConnectionProtector, MultiaddrConnection } from '@libp2p/interface'
import type { SendResult } from '@libp2p/utils'
import type { Uint8ArrayList } from 'uint8arraylist'

const NONCE_BYTES = 24
const BLOCK_BYTES = 64
const HANDSHAKE_MS = 10_000

type Cipher = (data: Uint8Array | Uint8ArrayList) => Uint8Array

/** It throws after 256 GiB, and the connection is then made anew. */
function cipherOf (key: Uint8Array, nonce: Uint8Array): Cipher {
  let position = 0
  return data => {
    const skipped = position % BLOCK_BYTES
    const bytes = new Uint8Array(skipped + data.byteLength)
    bytes.set(data.subarray(), skipped)
    xsalsa20(key, nonce, bytes, bytes, (position - skipped) / BLOCK_BYTES)
    position += data.byteLength
    return bytes.subarray(skipped)
  }
}

class Enciphered extends AbstractMultiaddrConnection {
  constructor (private readonly inner: MultiaddrConnection, private readonly encipher: Cipher, decipher: Cipher) {
    super({ remoteAddr: inner.remoteAddr, direction: inner.direction, log: inner.log.newScope('pnet') })
    inner.addEventListener('message', ({ data }) => {
      try {
        this.onData(decipher(data))
      } catch (error) {
        this.abort(error as Error)
      }
    })
    inner.addEventListener('drain', () => this.onMuxerDrain())
    inner.addEventListener('close', ({ error, local }) => {
      if (error === undefined) this.onTransportClosed()
      else if (local === true) this.abort(error)
      else this.onRemoteReset()
    })
  }

  sendData (data: Uint8ArrayList): SendResult {
    try {
      return { sentBytes: data.byteLength, canSendMore: this.inner.send(this.encipher(data)) }
    } catch (error) {
      this.abort(error as Error)
      return { sentBytes: 0, canSendMore: false }
    }
  }

  async sendClose (options?: AbortOptions): Promise<void> {
    await this.inner.close(options)
  }

  sendReset (error: Error): void {
    this.inner.abort(error)
  }

  sendPause (): void {
    this.inner.pause()
  }

  sendResume (): void {
    this.inner.resume()
  }
}

/** A `connectionProtector`, from the bytes of a `swarm.key` in base16. */
export function privateNetwork (swarmKey: Uint8Array): () => ConnectionProtector {
  const [, digits] = /^\/key\/swarm\/psk\/1\.0\.0\/\s+\/base16\/\s+([\da-f]{64})\s*$/i.exec(new TextDecoder().decode(swarmKey)) ?? []
  if (digits === undefined) throw new InvalidParametersError('A swarm key has three lines: /key/swarm/psk/1.0.0/, /base16/ and 64 hex digits')
  const key = fromString(digits.toLowerCase(), 'base16')
  return () => ({
    async protect (connection: MultiaddrConnection, options = { signal: AbortSignal.timeout(HANDSHAKE_MS) }) {
      const [bytes, ours] = [byteStream(connection), crypto.getRandomValues(new Uint8Array(NONCE_BYTES))]
      const [theirs] = await Promise.all([bytes.read({ bytes: NONCE_BYTES, signal: options.signal }), bytes.write(ours, options)])
      return new Enciphered(bytes.unwrap(), cipherOf(key, ours), cipherOf(key, theirs.slice()))
    }
  })
}
