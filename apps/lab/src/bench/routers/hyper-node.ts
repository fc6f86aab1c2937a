import { fromText, sha256 } from '@shingle/overlay'
import DHT from 'hyperdht'
import { provideEach } from './participant.ts'
import type { Participant } from './participant.ts'
import type { Traffic } from './wire-tap.ts'
import type { TimedCall } from '../statistics.ts'
import type { CID } from 'multiformats/cid'

const HOST = '127.0.0.1'

const keyPairOf = (bytes: Uint8Array): ReturnType<typeof DHT.keyPair> => DHT.keyPair(Buffer.from(sha256(bytes)))
const topicOf = (cid: CID): Buffer => Buffer.from(cid.multihash.digest)

/** A hyperdht node, set up as its own testnet does. Its values are its signed mutable ones. */
export class HyperNode implements Participant {
  readonly bulkKeysPerSample = 20
  private readonly keyPair: ReturnType<typeof keyPairOf>
  private joined: DHT | undefined = undefined

  constructor (readonly name: string, private readonly traffic: Traffic) {
    this.keyPair = keyPairOf(fromText(name))
  }

  get id (): string {
    return this.keyPair.publicKey.toString('hex')
  }

  private get dht (): DHT {
    if (this.joined === undefined) throw new Error(`${this.name} has not joined`)
    return this.joined
  }

  async join (contact: this | undefined): Promise<void> {
    // Given no lists, it would call on public servers.
    const bootstrap = contact === undefined ? [] : [{ host: HOST, port: contact.dht.address().port }]
    const dht = this.joined = new DHT({ bootstrap, nodes: [], host: HOST, ephemeral: false, firewalled: false })
    await dht.io.bind()
    for (const socket of [dht.io.serverSocket, dht.io.clientSocket]) {
      const send = socket.trySend.bind(socket)
      socket.trySend = (packet, ...to) => {
        this.traffic.bytes += packet.length
        send(packet, ...to)
      }
    }
    await dht.fullyBootstrapped()
  }

  /** Over UDP, nobody is told. */
  silence (): void {
    this.dht.destroy({ force: true }).catch(() => {})
  }

  provide (cid: CID): TimedCall {
    return () => this.dht.announce(topicOf(cid), this.keyPair, [{ host: HOST, port: this.dht.address().port }]).finished().then(() => true)
  }

  provideAll (cids: IterableIterator<CID>, signal: AbortSignal): Promise<void> {
    return provideEach(this, cids, signal)
  }

  firstProvider (cid: CID, provider: this): TimedCall {
    return async (_options, stopClock) => {
      for await (const { peers } of this.dht.lookup(topicOf(cid))) {
        if (peers.length === 0) continue
        stopClock()
        return peers[0].publicKey.equals(provider.keyPair.publicKey) && peers[0].relayAddresses.length > 0
      }
      return false
    }
  }

  noProvider (cid: CID): TimedCall {
    return async () => {
      let found = 0
      for await (const { peers } of this.dht.lookup(topicOf(cid))) found += peers.length
      return found === 0
    }
  }

  async put (key: Uint8Array, value: Uint8Array): Promise<void> {
    await this.dht.mutablePut(keyPairOf(key), Buffer.from(value))
  }

  async get (key: Uint8Array): Promise<Uint8Array | undefined> {
    return (await this.dht.mutableGet(keyPairOf(key).publicKey))?.value
  }
}
