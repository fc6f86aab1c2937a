import { RingObserver, hours, minutes, seconds } from '@shingle/sim'
import { Acquaintance } from './acquaintance.ts'
import { Claims } from './claims.ts'
import { BACKBONE, World } from './world.ts'
import type { SimNode } from '@shingle/sim'

const STEPS = 16
const OWNERS = 3
const FEWEST_NODES = 4
const PROBES_PER_STEP = 3
const OBSERVE_MS = 500
/** The invariants must hold after one of these, and the last is all the time that there is. */
const CALM_MS = [minutes(1), minutes(2), minutes(4), minutes(13)]

const ACTIONS = [
  'write', 'write', 'write', 'write', 'write', 'write', 'join', 'orphan', 'crash', 'leave', 'restart', 'wipe', 'wipe all', 'cut', 'suspend', 'move', 'clock'
] as const
type Action = typeof ACTIONS[number]

/** One seeded run of faults and writes on one seed's world, and the invariants during and after it. */
export class Schedule {
  readonly steps: string[] = []
  readonly world: World
  private readonly acquaintance: Acquaintance
  private readonly claims: Claims
  private owners: string[] = []
  /** Nodes that are suspended, and so can make no call. */
  private readonly asleep = new Set<SimNode>()
  private isCut = false

  constructor (seed: number, private readonly nodes: number) {
    this.world = new World(seed)
    this.acquaintance = new Acquaintance(this.world)
    this.claims = new Claims(this.world, this.acquaintance)
  }

  /** Returns what was violated. */
  async run (): Promise<string[]> {
    const { world, world: { simulation } } = this
    const { random } = simulation
    // As many runs from 4 to 20 nodes as from 20 to 100.
    const size = Math.round(FEWEST_NODES * (Math.max(FEWEST_NODES, this.nodes) / FEWEST_NODES) ** random.fraction())
    const gapMs = random.pick([10, 200, 1000])
    this.steps.push(`${size} nodes`, world.description)
    while (simulation.nodes.length < size) {
      await world.add()
      await this.pass(gapMs)
    }
    this.owners = random.sample(simulation.nodes, OWNERS).map(({ id }) => id)
    await this.pass(seconds(10))
    for (let step = 0; step < STEPS; step++) {
      const action = random.pick(ACTIONS)
      if (action !== 'write') this.steps.push(action)
      await this.act(action)
      for (let probe = 0; probe < PROBES_PER_STEP; probe++) {
        void this.claims.probe(random.pick(this.awake()))
        await this.pass(random.pick([0, 100, 1000, 7000]))
      }
    }
    simulation.partition([])
    await simulation.run(minutes(2))
    const wrong = await this.calmDown()
    return [...this.claims.violations, ...wrong]
  }

  private async act (action: Action): Promise<void> {
    const { world, claims, world: { simulation } } = this
    const { random, clock } = simulation
    const node = random.pick(this.awake())
    const bystander = random.sample(this.awake().filter(({ id }) => !this.owners.includes(id)), 1).at(0)
    const mortal = bystander === undefined || world.machineOf(bystander).isBackbone ? undefined : bystander
    switch (action) {
      case 'write': {
        const owner = random.sample(this.awake().filter(({ id }) => this.owners.includes(id)), 1).at(0)
        if (owner !== undefined) this.steps.push(await claims.write(owner))
        return
      }
      case 'join':
        for (let count = 1 + random.below(4); count > 0; count--) await world.add()
        return
      case 'orphan': return await this.orphan()
      case 'crash': return mortal === undefined ? undefined : simulation.crash(mortal, random.pick(['silent', 'refusing'] as const))
      case 'leave': return mortal === undefined ? undefined : await simulation.settle(simulation.leave(mortal))
      case 'restart': return await this.restart([node], false)
      case 'wipe': return await this.restart(bystander === undefined ? [] : [bystander], true)
      case 'wipe all': return await this.restart(this.awake().filter(({ id, serving }) => serving && !this.owners.includes(id)), true)
      case 'move': return world.machineOf(node).isBackbone ? undefined : world.move(node)
      case 'cut':
        this.isCut = !this.isCut
        return simulation.partition(this.isCut ? random.sample(simulation.nodes, 1 + random.below(simulation.nodes.length - 1)) : [])
      case 'suspend': {
        if (this.awake().length <= BACKBONE) return
        const resume = simulation.suspend(node)
        this.asleep.add(node)
        clock.after(random.pick([seconds(4), minutes(2)]), () => { if (this.asleep.delete(node)) resume() })
        return
      }
      case 'clock':
        node.clock.offsetMs = hours(random.pick([-24, -3, 3, 24, 72]))
        clock.after(random.pick([seconds(10), minutes(2)]), () => { node.clock.offsetMs = world.machineOf(node).clockOffsetMs })
    }
  }

  private awake (): SimNode[] {
    return this.world.simulation.nodes.filter(node => !this.asleep.has(node))
  }

  /** A joiner's only contact goes as soon as it has greeted it. */
  private async orphan (): Promise<void> {
    const { world, world: { simulation } } = this
    const joiner = await world.add()
    await simulation.run(seconds(5), () => joiner.overlay.joined)
    const contact = this.awake().find(({ id }) => id === world.machineOf(joiner).bootstrap?.id)
    if (contact !== undefined && !this.owners.includes(contact.id) && !world.machineOf(contact).isBackbone) simulation.crash(contact, 'refusing')
  }

  private async restart (nodes: SimNode[], wiped: boolean): Promise<void> {
    const { world, world: { simulation } } = this
    const { random } = simulation
    const state = random.pick(['silent', 'refusing'] as const)
    for (const node of nodes) simulation.crash(node, state)
    if (wiped && nodes.length > 0) this.claims.withdrawalsMayBeLost()
    await this.pass(random.pick([0, 500, seconds(20)]))
    for (const node of nodes) await world.restart(node, wiped)
    if (wiped && nodes.some(node => world.machineOf(node).bootstrap === undefined)) this.claims.refounded(nodes)
  }

  private async pass (durationMs: number): Promise<void> {
    for (let leftMs = durationMs; leftMs >= 0; leftMs -= OBSERVE_MS) {
      this.claims.observe()
      await this.world.simulation.run(Math.min(leftMs, OBSERVE_MS))
    }
  }

  private async calmDown (): Promise<string[]> {
    const { simulation } = this.world
    let wrong: string[] = []
    for (const calmMs of CALM_MS) {
      this.introduceStrays()
      await simulation.run(calmMs)
      wrong = this.checkMembers()
      if (wrong.length === 0) wrong = await this.claims.check()
      if (wrong.length === 0) break
    }
    return wrong
  }

  /** A network that neither knows the backbone's nor is known to it can only wait for an operator, who now comes. */
  private introduceStrays (): void {
    const { world, acquaintance } = this
    const networks = acquaintance.networks()
    const [first] = world.machines.keys()
    const hub = world.running(first) as SimNode
    for (const network of networks.filter(nodes => !nodes.includes(hub))) {
      const main = networks.find(nodes => nodes.includes(hub)) ?? []
      const hasWay = network.some(node => acquaintance.wayFrom(node, main) !== undefined)
      if (!hasWay) void network[0].overlay.introduce(hub.id, hub.host.announced)
    }
  }

  private checkMembers (): string[] {
    const { world, world: { simulation: { nodes } } } = this
    const [, ...strays] = this.acquaintance.networks()
    const isMiscast = (node: SimNode): boolean => node.serving !== (world.machineOf(node).role === 'server')
    return [
      ...strays.map(network => `${network.map(({ id }) => id.slice(-4)).join(', ')} stayed out of the network`),
      ...nodes.filter(isMiscast).map(node => `${node.id.slice(-4)} is a ${node.overlay.mode}, though it is ${world.machineOf(node).role}`),
      ...new RingObserver(nodes).coverViolations()
    ]
  }
}
