import { hash } from 'node:crypto'
import { peerIdFromMultihash } from '@libp2p/peer-id'
import { InvalidRecordError, LimitExceededError, SupersededError, UnknownNamespaceError } from '@shingle/dht'
import { idBytes, messageOf, totalBytes } from '@shingle/overlay'
import { decode as decodeMultihash } from 'multiformats/hashes/digest'
import { equals } from 'uint8arrays/equals'
import { asBytes } from './addresses.ts'
import { Refusal } from './counts.ts'
import { diverse } from './ip-groups.ts'
import { GATEWAYS_KEY } from './fellows.ts'
import type { Client } from './client.ts'
import type { Clients } from './clients.ts'
import type { Addressed, Context } from './context.ts'
import type { Fellows } from './fellows.ts'
import type { Identities } from './identities.ts'
import type { KadRequest } from './interface.ts'
import type { KadMessage, KadPeer, KadRecord } from './wire/messages.ts'
import type { PeerId, PeerInfo } from '@libp2p/interface'
import type { ShingleOptions } from '@shingle/dht'
import type { CID } from 'multiformats/cid'
import type { SecondIdentity } from './second-identity.ts'

/** Go gives a request up after ten seconds. */
const LOOKUP_MS = 8000
/** Once there is a provider to name, more are waited for no longer than this. */
const MORE_PROVIDERS_MS = 1000
/** Every provide waits for its `FIND_NODE`. */
const GUESS_MS = 1000
const MAX_PROVIDER_KEY_BYTES = 80
/** Rust takes messages of up to 16 KiB. */
const PEERS_BYTES = 15 * 1024
const FELLOWS_BYTES = 3 * 1024

export type Reply = Partial<KadMessage>

export interface Request {
  message: KadMessage
  client: Client
  protocol: string
  /** It came to our second identity. */
  isToSecond: boolean
}

const addressed = ({ id, multiaddrs }: PeerInfo): Addressed => ({ id: id.toString(), addresses: asBytes(multiaddrs) })

const bytesOf = ({ id, addresses }: Addressed): number => 8 + id.length + totalBytes(addresses) + 3 * addresses.length

const isNotFound = (error: unknown): boolean => (error as Error | undefined)?.name === 'NotFoundError'

/** As many of the first as fit. */
function listed (peers: Addressed[], roomBytes: number): KadPeer[] {
  return peers.filter(peer => (roomBytes -= bytesOf(peer)) >= 0).map(({ id, addresses }) => ({ id: idBytes(id) ?? new Uint8Array(), addresses }))
}

function peerIdIn (key: Uint8Array): PeerId | undefined {
  try {
    const peerId = peerIdFromMultihash(decodeMultihash(key))
    return peerId.type === 'url' ? undefined : peerId
  } catch {
    return undefined
  }
}

/** What each of a client's messages comes to. A read of providers or of a value that the network does not answer is refused, and not left empty. */
export class Answers implements Record<Exclude<KadRequest, 'ping'>, (request: Request) => Promise<Reply | undefined>> {
  /** The reads and writes of values that are under way, and which of our identities was asked. */
  private readonly underWay = new Map<string, { isToSecond: boolean, result: Promise<unknown> }>()

  constructor (
    private readonly context: Context,
    private readonly identities: Identities,
    private readonly clients: Clients,
    private readonly fellows: Fellows,
    private readonly second: SecondIdentity
  ) {}

  async to (type: Exclude<KadRequest, 'ping'>, request: Request): Promise<Reply | undefined> {
    // A client that knows both our identities asks both the same, and these need be done only once.
    const isRepeat = request.isToSecond && this.knowsBoth(request.client)
    if (isRepeat && type === 'addProvider') return undefined
    if (isRepeat && type === 'findNode') return { closerPeers: this.closerPeers(request) }
    return await this[type](request)
  }

  /** No reply, whatever one specification says: Go would take it for the answer to its next request. */
  async addProvider ({ message: { key, providerPeers }, client, protocol }: Request): Promise<undefined> {
    checkProviderKey(key)
    const { bytes: id } = client.peerId.toMultihash()
    const own = providerPeers.find(provider => equals(provider.id, id))
    if (own === undefined || equals(key, GATEWAYS_KEY)) throw new Refusal('invalid', 'a peer may announce only itself, and only as a provider of content')
    client.announce(protocol, own.addresses)
    await this.clients.enqueue(client.peerId, key)
  }

  async getProviders (request: Request): Promise<Reply> {
    const { message: { key }, client, isToSecond } = request
    checkProviderKey(key)
    // A reply cannot come in parts, but two can: the first identity gives what one holder has, and the second what all do.
    const providers = await client.inTurn(async () => {
      const some = !isToSecond && this.knowsBoth(client) ? await this.providersOf(key, 'never') : []
      // The client may not ask the second, and one holder's "none" may be a lie.
      return some.length > 0 ? some : await this.providersOf(key, undefined)
    })
    return { key, providerPeers: listed(providers, PEERS_BYTES - FELLOWS_BYTES), closerPeers: this.closerPeers(request) }
  }

  async findNode (request: Request): Promise<Reply> {
    const peerId = peerIdIn(request.message.key)
    const target = peerId === undefined || peerId.equals(request.client.peerId) ? undefined : await this.locate(peerId, request.client)
    const others = this.othersFor(request).filter(({ id }) => id !== target?.id)
    return { closerPeers: listed(diverse(request.protocol, target === undefined ? others : [target, ...others]), PEERS_BYTES) }
  }

  async getValue (request: Request): Promise<Reply> {
    const { message: { key }, client } = request
    const record = await this.once(request, async () => await client.inTurn(async (): Promise<KadRecord | undefined> => {
      try {
        return { key, value: await this.context.dht.get(key, { signal: AbortSignal.timeout(LOOKUP_MS) }), timeReceived: new Date().toISOString() }
      } catch (error) {
        // We could hold no such key, so none was put through us.
        if (isNotFound(error) || error instanceof UnknownNamespaceError || (error instanceof LimitExceededError && error.limit === 'keyBytes')) return undefined
        throw error
      }
    }))
    return { key, record, closerPeers: this.closerPeers(request) }
  }

  /** The reply must carry the record, or Kubo exits. */
  async putValue (request: Request): Promise<Reply> {
    const { message: { key, record }, client } = request
    const { overlay, run } = this.context
    if (record === undefined || !equals(record.key, key)) throw new Refusal('malformed', 'the record is not under the key of its message')
    try {
      await this.once(request, async () => {
        client.charge(key, record.value)
        await client.inTurn(() => run(call => overlay.putOnce(key, record.value, call), AbortSignal.timeout(LOOKUP_MS)))
      })
    } catch (error) {
      const isRefused = [InvalidRecordError, UnknownNamespaceError, SupersededError, LimitExceededError].some(kind => error instanceof kind)
      throw isRefused ? new Refusal('invalid', messageOf(error)) : error
    }
    return { key, record }
  }

  private knowsBoth ({ id, peerId }: Client): boolean {
    return this.identities.get(id) !== undefined && this.second.isConnectedTo(peerId)
  }

  /** Shares the work with the same request to our other identity, if that is under way. */
  private async once<T> ({ message: { type, key, record }, client, isToSecond }: Request, work: () => Promise<T>): Promise<T> {
    const name = [client.id, type, hash('sha256', key), hash('sha256', record?.value ?? '')].join()
    const other = this.underWay.get(name)
    if (other?.isToSecond === !isToSecond) return await other.result as T
    const result = work().finally(() => this.underWay.delete(name))
    this.underWay.set(name, { isToSecond, result })
    return await result
  }

  private closerPeers (request: Request): KadPeer[] {
    return listed(diverse(request.protocol, this.othersFor(request)), FELLOWS_BYTES)
  }

  private othersFor ({ client, protocol, isToSecond }: Request): Addressed[] {
    const ours = isToSecond ? this.fellows.ourselves() : this.second.addressed
    return [ours, ...this.fellows.live(protocol)].filter(({ id, addresses }) => id !== client.id && addresses.length > 0)
  }

  private async providersOf (key: Uint8Array, verify: ShingleOptions['verify']): Promise<Addressed[]> {
    const { clock, dht } = this.context
    const controller = new AbortController()
    const giveUpIn = (delayMs: number): { cancel(): void } => clock.after(delayMs, () => controller.abort(new Error('the network gave no answer in time')))
    const timers = [giveUpIn(LOOKUP_MS)]
    const found: Addressed[] = []
    let bytes = 0
    try {
      for await (const provider of dht.findProviders({ multihash: { bytes: key } } as CID, { verify, signal: controller.signal })) {
        if (found.push(addressed(provider)) === 1) timers.push(giveUpIn(MORE_PROVIDERS_MS))
        bytes += bytesOf(found[found.length - 1])
        if (bytes >= PEERS_BYTES - FELLOWS_BYTES) break
      }
    } catch (error) {
      if (found.length === 0) throw error
    } finally {
      for (const timer of timers) timer.cancel()
    }
    return found
  }

  /** It never fails: the client may want only our list of gateways, so as to provide. */
  private async locate (peerId: PeerId, client: Client): Promise<Addressed | undefined> {
    const { components, dht, counts, log } = this.context
    const id = peerId.toString()
    if (peerId.equals(components.peerId)) return this.fellows.ourselves()
    if (id === this.second.addressed.id) return this.second.addressed
    const { addresses = [] } = this.clients.get(id)?.addressed ?? this.identities.get(id) ?? {}
    if (addresses.length > 0) return { id, addresses }

    // Nothing tells an RSA id from the key of a block, and a client asks for each block that it provides.
    const isGuess = peerId.type === 'RSA'
    const find = (options: ShingleOptions): Promise<PeerInfo> => dht.findPeer(peerId, { ...options, useCache: false })
    try {
      if (isGuess && !client.guesses.spend(1)) return addressed(await find({ useNetwork: false }))
      return addressed(await client.inTurn(() => find({ verify: isGuess ? 'never' : undefined, signal: AbortSignal.timeout(isGuess ? GUESS_MS : LOOKUP_MS) })))
    } catch (error) {
      if (isNotFound(error) || isGuess) return undefined
      counts.drop('unanswered')
      log('could not look for %s - %e', id, error)
      return undefined
    }
  }
}

function checkProviderKey ({ length }: Uint8Array): void {
  if (length > MAX_PROVIDER_KEY_BYTES) throw new Refusal('malformed', `the key is ${length} bytes, over ${MAX_PROVIDER_KEY_BYTES}`)
}
