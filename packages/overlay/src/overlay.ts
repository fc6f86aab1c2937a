import { InvalidParametersError, NotFoundError } from '@libp2p/interface'
import { checkWhole } from './config.ts'
import { LEAST_TTL_MS } from './owner/short-lived.ts'
import { buildParts } from './parts.ts'
import { checkKeyBytes, signedKey } from './records/namespaces.ts'
import { familyOf, LIFETIME_MS, PROVIDERS } from './records/record.ts'
import { statusOf } from './report.ts'
import { pointOf } from './ring/point.ts'
import { Self } from './ring/self.ts'
import { LOAD_WAIT_MS } from './store/shelves.ts'
import { Topic } from './topics/topic.ts'
import { printable, toText } from './util/bytes.ts'
import { Lifetime } from './util/lifetime.ts'
import { SECOND_MS, within } from './util/time.ts'
import { Kind } from './wire/messages.ts'
import type { Call } from './asker/call.ts'
import type { FoundPeer } from './asker/testimony.ts'
import type { ProviderEvent } from './asker/watch-list.ts'
import type { Config } from './config.ts'
import type { Context, Observer } from './context.ts'
import type { Origin } from './links/address-book.ts'
import type { HostDial } from './membership/redialler.ts'
import type { OverlayOptions } from './options.ts'
import type { Setback } from './owner/voucher.ts'
import type { Parts } from './parts.ts'
import type { Ports } from './ports.ts'
import type { Mode, Status } from './status.ts'
import type { TopicInit } from './topics/topic.ts'

/** How long a stop waits for acknowledged writes to be made sure of. */
const LAST_WRITES_MS = 3 * SECOND_MS

/** The validators and selectors are used in place, so the host can add to them. */
export interface OverlayInit extends Pick<OverlayOptions, 'validators' | 'selectors'> {
  config: Config
  ports: Ports
  observer: Observer
}

/** One node of the protocol, from `start` to `stop`. It sets no timer before `start`. After `stop`, the host cancels its calls and its clock's timers. */
export class Overlay {
  /** For observers and tests. Hosts need only the methods. */
  readonly parts: Parts
  private readonly context: Context
  private readonly topics = new Set<Topic>()

  constructor ({ config, ports, observer, validators, selectors }: OverlayInit) {
    const lifetime = new Lifetime('The router', ports.clock, error => observer.fault(error))
    this.context = { ...ports, config, observer, lifetime, self: new Self(ports.signer.id, config, ports.transport) }
    this.parts = buildParts(this.context, { validators, selectors })
    for (const arrival of [this.parts.join.joined, this.parts.join.merged]) arrival.on(() => this.topics.forEach(topic => topic.lookAgain()))
  }

  get id (): string {
    return this.context.self.id
  }

  get mode (): Mode {
    return this.context.self.serving ? 'server' : 'client'
  }

  /** Whether we know any server. */
  get joined (): boolean {
    return this.parts.join.knowsServer
  }

  async start (): Promise<void> {
    const { clocks, detector, repair, audit, moves, holdings, renewal, reception, mode } = this.parts
    for (const part of [clocks, detector, repair, audit]) part.start()
    await moves.load()
    await within(this.context.clock, LOAD_WAIT_MS, Promise.all([holdings.load(), renewal.load()]))
    this.context.transport.listen(reception)
    mode.start()
  }

  /** Dials the peers remembered from before a restart. Call it once the transport can dial. */
  async rejoin (): Promise<void> {
    this.parts.redialler.addRemembered(await this.parts.remembered.load())
  }

  /** Hands our records over, and closes every link. */
  async stop (): Promise<void> {
    const { writer, remembered, mode, links } = this.parts
    await within(this.context.clock, LAST_WRITES_MS, writer.quiet())
    await remembered.save()
    await mode.stop()
    this.context.lifetime.end()
    for (const peer of [...links.peers.values()]) links.drop(peer)
  }

  /** Joins, or merges with, the network of a peer, and keeps it as a way in. Resolves to whether it answered. */
  async introduce (id: string, addresses: Uint8Array[] = [], origin: Origin = 'given'): Promise<boolean> {
    this.suggest(id, addresses, origin)
    return await this.parts.join.introduce({ id, addresses })
  }

  /** Keeps a peer as a way in, and tries it shortly. */
  suggest (id: string, addresses: Uint8Array[], origin: Origin): void {
    this.parts.redialler.addWayIn({ id, addresses }, origin)
  }

  /** The host has found that a peer does not speak our protocol. */
  dismiss (id: string): void {
    this.parts.links.addressBook.dismiss(id)
  }

  /** Keeps a way in that only the host can dial. Resolves when the first dial has ended. */
  async joinThrough (name: string, dial: HostDial): Promise<void> {
    await this.parts.redialler.addHostDial(name, dial)
  }

  addressesChanged (): void {
    const { links, mode, peerRecord, shortLived } = this.parts
    links.greetAll()
    mode.addressesChanged()
    peerRecord.addressesChanged()
    shortLived.renewSoon()
  }

  /** Asks a linked peer to dial us, because it sees us at an address that we do not announce. */
  async askForDialBack (id: string): Promise<void> {
    await this.parts.dialBacks.ask(this.parts.links.peers.get(id))
  }

  async setMode (mode: Mode | 'auto'): Promise<void> {
    await this.parts.mode.set(mode)
  }

  /** Why we are out of our network, once we have tried to reach it. */
  get cutOff (): string | undefined {
    const { standing, join, redialler } = this.parts
    return join.knewServer || (redialler.hasTriedAll && !join.isIntroducing) ? standing.cutOff : undefined
  }

  /** The listener is called whenever `joined`, `cutOff` or `mode` may have changed. */
  onStandingChange (listener: () => void): void {
    const { roster, join, mode } = this.parts
    for (const change of [roster.added, roster.removed, join.introduced, mode.changed]) change.on(listener)
  }

  status (): Status {
    return statusOf(this.parts)
  }

  /** With `ttlMs` the record lives that long, and is renewed only until the node stops. */
  async provide (key: Uint8Array, call: Call, ttlMs?: number): Promise<void> {
    if (ttlMs === undefined) {
      this.expectProviding([key])
      return await this.parts.announcer.announceOne(key, false, call)
    }
    const [error] = await this.provideAll([key], call, ttlMs)
    if (error !== undefined) throw error
  }

  /** For each key, why it failed, or undefined. */
  async provideAll (keys: Uint8Array[], call: Call, ttlMs?: number): Promise<Array<Error | undefined>> {
    const { announcer, shortLived } = this.parts
    checkWhole('ttlMs', ttlMs, LEAST_TTL_MS, LIFETIME_MS)
    if (ttlMs !== undefined) for (const key of keys) this.checked(key)
    this.expectProviding(keys)
    return await (ttlMs === undefined ? announcer.announce(keys, false, call) : shortLived.announce(keys, ttlMs, call))
  }

  async withdraw (key: Uint8Array, call: Call): Promise<void> {
    const { announcer, shortLived, standing } = this.parts
    // Helia withdraws each block that it deletes, and must be able to delete while offline.
    const made = standing.isOffline ? { ...call, local: true } : call
    await (shortLived.has(key) ? shortLived.withdraw(key, made) : announcer.announceOne(key, true, made))
  }

  /** The topic does nothing until its `join` is called. */
  topic (key: Uint8Array, init: TopicInit): Topic {
    const topic = new Topic(this.context, this.parts, key, init)
    this.topics.add(topic)
    topic.left.on(() => this.topics.delete(topic))
    return topic
  }

  findProviders (key: Uint8Array, call: Call): AsyncGenerator<FoundPeer> {
    return this.parts.providers.find(this.checked(key), call)
  }

  watchProviders (key: Uint8Array, call: Call): AsyncGenerator<ProviderEvent> {
    return this.parts.watch.providers(this.checked(key), call)
  }

  async findPeer (id: string, call: Call): Promise<FoundPeer> {
    return await this.parts.peers.find(id, call)
  }

  async findCover (key: Uint8Array, call: Call): Promise<FoundPeer[]> {
    return await this.parts.peers.cover(pointOf(key), call)
  }

  async put (key: Uint8Array, value: Uint8Array, call: Call): Promise<void> {
    this.parts.renewal.expectKeys()
    await this.parts.publisher.put(key, value, call)
  }

  async get (key: Uint8Array, call: Call): Promise<Uint8Array> {
    const value = await this.parts.values.get(key, call)
    if (value === undefined) throw new NotFoundError(`No value was found for "${printable(toText(key))}"`)
    return value
  }

  watchValue (key: Uint8Array, call: Call): AsyncGenerator<Uint8Array | undefined> {
    return this.parts.watch.value(key, call)
  }

  async publish (name: string, value: Uint8Array, call: Call): Promise<void> {
    await this.put(signedKey(this.id, checkedName(name)), value, call)
  }

  async resolve (author: string, name: string, call: Call): Promise<Uint8Array> {
    return await this.get(signedKey(author, checkedName(name)), call)
  }

  async unpublish (name: string, call: Call): Promise<void> {
    await this.parts.publisher.put(signedKey(this.id, checkedName(name)), undefined, call)
  }

  /** The keys that we provide, some at a time. */
  async * providedKeys (): AsyncGenerator<Uint8Array[]> {
    yield * this.parts.ledger.keys(PROVIDERS)
    if (this.parts.shortLived.size > 0) yield this.parts.shortLived.keys()
  }

  async * publishedNames (): AsyncGenerator<string[]> {
    const prefix = signedKey(this.id, '')
    for await (const keys of this.parts.ledger.keys(familyOf(Kind.value, prefix))) yield keys.map(key => toText(key).slice(prefix.length))
  }

  /** Whether the host has guests: peers outside the overlay, which it answers and vouches for. A lone server is then a network. */
  setHasGuests (hasGuests: boolean): void {
    this.parts.join.hasGuests = hasGuests
  }

  /** Resolves to how many of the keys were acknowledged. */
  async vouchForProvider (guest: FoundPeer, keys: Uint8Array[], call: Call, onSetback: Setback): Promise<number> {
    return await this.parts.voucher.forProvider(guest, keys, call, onSetback)
  }

  async vouchForPeer (guest: FoundPeer, call: Call): Promise<void> {
    await this.parts.voucher.forPeer(guest, call)
  }

  /** A guest's value, which we do not renew. */
  async putOnce (key: Uint8Array, value: Uint8Array, call: Call): Promise<void> {
    await this.parts.publisher.putOnce(key, value, call)
  }

  private expectProviding (keys: Uint8Array[]): void {
    for (const key of keys) this.parts.shortLived.forget(key)
    this.parts.renewal.expectKeys()
    this.parts.notes.soon()
  }

  private checked (key: Uint8Array): Uint8Array {
    checkKeyBytes(key, this.context.config.limits)
    return key
  }
}

function checkedName (name: string): string {
  if (typeof name !== 'string' || name === '') throw new InvalidParametersError('The name must be a string that is not empty')
  return name
}
