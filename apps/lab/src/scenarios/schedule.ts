import { fromText, toText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { RingObserver, Simulation, minutes, seconds } from '@shingle/sim'
import type { SimNode } from '@shingle/sim'

const STEPS = 16
const KEYS = 4
const OWNERS = 3
/** Between two of these, holders have time to repair. More deaths than a cover has members would lose any record. */
const CRASHES_BETWEEN_RESTS = 3

/** What a reader may see of one owner's record: exactly its last write, unless that one failed. */
interface Expected {
  owner: number
  slot: number
  kind: 'provider' | 'signed'
  /** Undefined stands for "absent". */
  allowed: Array<string | undefined>
}

/** One seeded run of joins, crashes, restarts, cuts, writes and withdrawals, and the invariants after it. */
export class Schedule {
  readonly steps: string[] = []
  private readonly simulation: Simulation
  private readonly owners: SimNode[] = []
  private readonly expected = new Map<string, Expected>()
  private readonly neverJoined = new Set<string>()
  private cut = false
  private crashes = 0

  constructor (seed: number, private readonly nodes: number) {
    this.simulation = new Simulation({ seed, standIns: 'signatures', experiments: { noRenewal: true } })
  }

  /** Returns what was violated. */
  async run (): Promise<string[]> {
    const { simulation } = this
    const { random } = simulation
    await simulation.grow(OWNERS + 1 + random.below(Math.max(1, this.nodes - OWNERS)), { doublingMs: random.pick([100, 2000, 20_000]) })
    this.owners.push(...random.sample(simulation.nodes, OWNERS))
    for (const node of simulation.nodes) node.clock.offsetMs = Math.floor(minutes(30) * (2 * random.fraction() - 1))
    await simulation.run(seconds(10))
    for (let step = 0; step < STEPS; step++) {
      await this.step()
      await simulation.run(random.pick([0, 200, 3000, 20_000]))
    }
    simulation.partition([])
    // A joiner whose one contact stopped before naming any other server knows nobody. Its application would dial again.
    for (const node of simulation.nodes.filter(({ id }) => this.neverJoined.has(id))) await simulation.settle(node.overlay.introduce(this.owners[0].id))
    await simulation.run(minutes(4))
    return await this.violations()
  }

  private async step (): Promise<void> {
    const { simulation, owners } = this
    const { random } = simulation
    const other = random.sample(simulation.nodes.filter(node => !owners.includes(node)), 1).at(0)
    const action = random.pick(['write', 'write', 'write', 'write', 'join', 'crash', 'leave', 'restart', 'cut', 'suspend'] as const)
    this.steps.push(action)
    if (action === 'write') {
      await this.write()
    } else if (action === 'join') {
      for (let count = 1 + random.below(4); count > 0; count--) await this.join()
    } else if (action === 'cut') {
      // A joiner that is cut off before it meets anyone has nobody to remember.
      await simulation.run(seconds(5))
      this.cut = !this.cut
      simulation.partition(this.cut ? random.sample(simulation.nodes, 1 + random.below(simulation.nodes.length - 1)) : [])
      if (!this.cut) await simulation.run(minutes(2))
    } else if (action === 'restart') {
      const node = simulation.anyNode()
      await simulation.run(seconds(10))
      const restarted = await simulation.restart(node)
      restarted.host.side = node.host.side
      if (owners.includes(node)) owners[owners.indexOf(node)] = restarted
    } else if (other !== undefined && action === 'suspend') {
      const resume = simulation.suspend(other)
      await simulation.run(random.pick([seconds(4), minutes(2)]))
      resume()
    } else if (other !== undefined && !this.cut && other.overlay.joined) {
      // Behind a cut, a few nodes may rightly be the only holders.
      if (++this.crashes % CRASHES_BETWEEN_RESTS === 0) await simulation.run(minutes(1))
      if (action === 'leave') await simulation.settle(simulation.leave(other))
      else simulation.crash(other, random.pick(['silent', 'refusing'] as const))
    }
  }

  private async join (): Promise<void> {
    const { simulation, owners } = this
    const reachable = ({ host }: SimNode): boolean => host.side === 0
    const node = await simulation.add({ contact: simulation.random.pick([...owners.filter(reachable), ...simulation.nodes.filter(reachable).slice(0, 1)]) })
    this.neverJoined.add(node.id)
    const { links, ring } = node.overlay.parts
    links.greeted.on(() => {
      if (ring.peers.length > 1) this.neverJoined.delete(node.id)
    })
  }

  private async write (): Promise<void> {
    const { simulation } = this
    const { random } = simulation
    const [owner, slot, kind, removes] = [random.below(OWNERS), random.below(KEYS), random.pick(['provider', 'signed'] as const), random.fraction() < 0.35]
    const node = this.owners[owner]
    const value = removes ? undefined : kind === 'provider' ? node.id : `version ${this.steps.length}`
    const { overlay } = node
    const written = node.call({}, call => {
      if (kind === 'provider') return removes ? overlay.withdraw(keyOf(slot), call) : overlay.provide(keyOf(slot), call)
      return value === undefined ? overlay.unpublish(String(slot), call) : overlay.publish(String(slot), fromText(value), call)
    })
    const succeeded = await simulation.settle(written.then(() => true, () => false))
    const name = `${kind} ${slot} of owner ${owner}`
    this.steps.push(`(${name} = ${value?.slice(-10)}${succeeded ? '' : ', rejected'})`)
    // A rejected provide or withdrawal is retried until it holds. A rejected publish may or may not have reached anyone.
    const certain = succeeded || kind === 'provider' || removes
    this.expected.set(name, { owner, slot, kind, allowed: certain ? [value] : [value, ...this.expected.get(name)?.allowed ?? [undefined]] })
  }

  private async violations (): Promise<string[]> {
    const { simulation } = this
    const observer = new RingObserver(simulation.nodes)
    const violations = observer.coverViolations()
    if (observer.servers.length < simulation.nodes.length) violations.push('a reachable node is not serving')
    for (const [name, { owner, slot, kind, allowed }] of this.expected) {
      const { id } = this.owners[owner]
      const key = kind === 'provider' ? keyOf(slot) : signedKey(id, String(slot))
      const isLive = ({ author, withdrawn }: { author: string, withdrawn: boolean }): boolean => author === id && !withdrawn
      const { holders, cover } = await observer.holdersOf({ kind: kind === 'provider' ? kind : 'value', bytes: key }, isLive)
      const isRightlyAbsent = holders === 0 && allowed.includes(undefined)
      if (holders !== cover && !isRightlyAbsent) violations.push(`${name} is on ${holders} of its ${cover} holders`)
      const reader = simulation.anyNode()
      const read = kind === 'provider' ? reader.findProviders(key).then(ids => ids.find(other => other === id)) : reader.get(key).then(toText)
      const seen = await simulation.settle(read.catch((error: Error) => error.name === 'NotFoundError' ? undefined : error.name))
      if (!allowed.includes(seen)) violations.push(`${name} reads as ${seen}, not ${allowed.join(' or ') || 'absent'}`)
    }
    return violations
  }
}

function keyOf (slot: number): Uint8Array {
  return fromText(`key ${slot}`)
}
