import { fromText, pointOf, sameBytes, toText } from '@shingle/overlay'
import { Kind, familyOf, signedKey } from '@shingle/overlay/internals'
import { RingObserver, minutes } from '@shingle/sim'
import type { Acquaintance } from './acquaintance.ts'
import type { World } from './world.ts'
import type { SignedRecord } from '@shingle/overlay/internals'
import type { SimNode } from '@shingle/sim'

const KEYS = 4
/** How long two networks may take to become one. Until then, a node of one knows nothing of what the other holds. */
const MERGE_MS = minutes(2)

/** One owner's record, and what a reader may see of it: exactly its last write, unless that one failed. */
interface Expected {
  name: string
  owner: string
  kind: 'provider' | 'value'
  key: Uint8Array
  /** Undefined stands for "absent". */
  allowed: Array<string | undefined>
  /** Everything that it has ever been. */
  past: Array<string | undefined>
  isAcknowledged: boolean
}

type Reading = { value: string | undefined } | { error: string }

/** Writes records, reads them, and holds what each call says against what is so. */
export class Claims {
  readonly violations: string[] = []
  private readonly expected = new Map<string, Expected>()
  /** By node: when it was last seen outside the largest network, and when with company. */
  private readonly apartAt = new Map<string, number>()
  private readonly inOtherNetworkAt = new Map<string, number>()
  private versions = 0

  constructor (private readonly world: World, private readonly acquaintance: Acquaintance) {}

  /** Returns what it did. */
  async write (node: SimNode): Promise<string> {
    const { simulation } = this.world
    const { random } = simulation
    const [slot, kind, removes] = [random.below(KEYS), random.pick(['provider', 'value'] as const), random.fraction() < 0.3]
    const key = kind === 'provider' ? fromText(`key ${slot} of ${node.id}`) : signedKey(node.id, String(slot))
    const value = removes ? undefined : kind === 'provider' ? node.id : `version ${this.versions++}`.padEnd(random.pick([0, 0, 8000]))
    const name = `${kind} ${slot} of ${node.id.slice(-4)}`
    const { allowed = [undefined], past = [undefined] } = this.expected.get(name) ?? {}
    const expected: Expected = { name, owner: node.id, kind, key, allowed: [value, ...allowed], past: [value, ...past], isAcknowledged: false }
    this.expected.set(name, expected)
    const { overlay } = node
    const isOffline = overlay.parts.standing.isOffline
    const written = node.call({}, call => {
      if (kind === 'provider') return removes ? overlay.withdraw(key, call) : overlay.provide(key, call)
      return value === undefined ? overlay.unpublish(String(slot), call) : overlay.publish(String(slot), fromText(value), call)
    })
    const succeeded = await simulation.settle(written.then(() => true, () => false))
    expected.isAcknowledged = succeeded && !isOffline
    // A rejected provide or withdrawal is retried until it holds. A rejected publish may or may not have reached anyone.
    if (succeeded || kind === 'provider' || removes) expected.allowed = [value]
    return `(${name} = ${value?.trim().slice(-10)}${succeeded ? '' : ', rejected'})`
  }

  /** Nobody renews a withdrawal. Once all who had it may be gone, one who missed it can bring the record back. */
  withdrawalsMayBeLost (): void {
    for (const expected of this.expected.values()) {
      if (expected.allowed.includes(undefined)) expected.allowed = expected.past
    }
  }

  /** A node with no store and no bootstrap peer founds a new network, and any of those that start with it may join that one first. */
  refounded (nodes: SimNode[]): void {
    for (const { id } of nodes) this.inOtherNetworkAt.set(id, this.world.simulation.clock.elapsed())
  }

  /** Notes who is in which network. To be called as time passes. */
  observe (): void {
    const { nodes, clock } = this.world.simulation
    // A client that is linked to two networks does not make them one.
    const [, ...others] = this.acquaintance.networks(nodes.filter(node => node.serving))
    for (const network of others) {
      for (const { id } of network) this.apartAt.set(id, clock.elapsed())
      const clients = nodes.filter(node => !node.serving && network.some(({ host }) => host.isWiredTo(node.host)))
      const members = [...network, ...clients]
      for (const { id } of members.length > 1 ? members : []) this.inOtherNetworkAt.set(id, clock.elapsed())
    }
  }

  /** Reads a live record from a node, in the background. It may fail, but must not say "absent" of what the node could reach. */
  async probe (reader: SimNode): Promise<void> {
    const { random } = this.world.simulation
    const expected = random.sample([...this.expected.values()].filter(({ isAcknowledged, allowed }) => isAcknowledged && !allowed.includes(undefined)), 1).at(0)
    if (expected === undefined) return
    this.observe()
    const before = await this.holdersWithin(reader, expected)
    const reading = await this.read(reader, expected)
    if (!('value' in reading) || reading.value !== undefined || this.expected.get(expected.name) !== expected) return
    const holder = (await this.holdersWithin(reader, expected)).find(node => before.includes(node))
    if (holder !== undefined) this.violations.push(`${reader.id.slice(-4)} said that ${expected.name} is absent, and ${holder.id.slice(-4)} holds it`)
  }

  /** What is wrong once things are calm: every record must be on its whole cover, and read rightly from every node. */
  async check (): Promise<string[]> {
    const { simulation } = this.world
    const observer = new RingObserver(simulation.nodes)
    const wrong: string[] = []
    for (const expected of this.expected.values()) {
      const { holders, cover } = await observer.holdersOf({ kind: expected.kind, bytes: expected.key }, record => isLive(record, expected))
      const isRightlyAbsent = holders === 0 && expected.allowed.includes(undefined)
      if (holders !== cover && !isRightlyAbsent) wrong.push(`${expected.name} is on ${holders} of its ${cover} holders`)
    }
    if (wrong.length > 0) return wrong
    await simulation.settle(Promise.all([...this.expected.values()].flatMap(expected => simulation.nodes.map(async reader => {
      const reading = await this.read(reader, expected)
      const isRight = 'value' in reading && expected.allowed.includes(reading.value)
      const allowed = expected.allowed.map(text => text?.trim() ?? 'absent').join(' or ')
      if (!isRight) wrong.push(`${reader.id.slice(-4)} reads ${expected.name} as ${JSON.stringify(reading).slice(0, 120)}, not ${allowed}`)
    }))))
    return wrong.concat(await this.checkAddresses())
  }

  private async checkAddresses (): Promise<string[]> {
    const { world: { simulation } } = this
    const wrong: string[] = []
    for (const { name, owner, kind, key, allowed } of this.expected.values()) {
      const announced = this.world.running(owner)?.host.announced ?? []
      for (const member of kind === 'provider' && !allowed.includes(undefined) ? simulation.coverOf(pointOf(key)) : []) {
        const { holdings } = member.overlay.parts
        const authors = await holdings.authorsOf(await holdings.read(familyOf(Kind.provider, key), pointOf(key), key))
        if (!sameBytes(authors.find(({ author }) => author === owner)?.addresses ?? [], announced)) wrong.push(`${member.id.slice(-4)} lists ${name} at an old address`)
      }
    }
    await simulation.settle(Promise.all(simulation.nodes.map(async node => {
      const found = await simulation.anyNode().findPeer(node.id, { fresh: true }).catch(() => undefined)
      if (!sameBytes(found?.addresses ?? [], node.host.announced)) wrong.push(`${node.id.slice(-4)} is not found at its address`)
    })))
    return wrong
  }

  private read (reader: SimNode, { kind, key, owner }: Expected): Promise<Reading> {
    const read = kind === 'provider' ? reader.findProviders(key).then(ids => ids.find(id => id === owner)) : reader.get(key).then(toText)
    return read.then(value => ({ value }), (error: Error) => error.name === 'NotFoundError' ? { value: undefined } : { error: error.message })
  }

  /** The servers in the reader's network that hold the record. */
  private async holdersWithin (reader: SimNode, expected: Expected): Promise<SimNode[]> {
    const { kind, key } = expected
    const network = this.acquaintance.networks().find(nodes => nodes.includes(reader)) ?? []
    const holders: SimNode[] = []
    const since = this.world.simulation.clock.elapsed() - MERGE_MS
    const isRecent = (seen: Map<string, number>, { id }: SimNode): boolean => (seen.get(id) ?? since) > since
    // A reader that was on its own has no merge to wait for: it joins.
    for (const node of network.filter(node => node === reader || (!isRecent(this.apartAt, node) && !isRecent(this.inOtherNetworkAt, reader)))) {
      const records = await node.overlay.parts.holdings.read(familyOf(Kind[kind], key), pointOf(key), key)
      if (node.serving && node.overlay.parts.ring.covers(pointOf(key)) && records.some(record => isLive(record, expected))) holders.push(node)
    }
    return holders
  }
}

const isLive = ({ author, withdrawn }: SignedRecord, { owner }: Expected): boolean => author === owner && !withdrawn
