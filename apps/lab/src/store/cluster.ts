import { StoreNode } from '@shingle/blockstore/core'
import { SeededRandom, VirtualClock } from '@shingle/sim'
import { FaultyDisk } from './faulty-disk.ts'
import type { CoreOptions, Directory, Disk, Ports, Transport } from '@shingle/blockstore/core'

/** How long the libp2p transport waits for a sign of life. */
const SILENCE_MS = 15_000
const MAX_HINTS = 100
const EXPLAINED = ['Refused', 'DiskFault', 'StorageError']

/** A machine. Its disks outlast its crashes. */
export class Member {
  readonly records = new FaultyDisk()
  readonly fragments = new FaultyDisk()
  /** Undefined while it is down. */
  process: { node: StoreNode, answer?: Parameters<Transport['listen']>[0], inHand: Set<() => void> } | undefined
  /** Members on different sides cannot reach each other. */
  side = 0
  /** Added to its wall clock. */
  skewMs = 0
  twin: Member | undefined

  constructor (readonly id: string, public options: Partial<CoreOptions>) {}

  get node (): StoreNode {
    if (this.process === undefined) throw new Error(`${this.id} is down`)
    return this.process.node
  }
}

export interface ClusterInit {
  seed: number
  /** For every member. */
  options?: Partial<CoreOptions>
  /** Messages and disk writes each take up to this much longer, which shuffles their order. */
  jitterMs?: number
  /** False makes a sync do nothing. */
  sync?: boolean
}

/**
 * The shipped block store on a virtual clock, with messages in the real wire format.
 * A shared table stands in for the overlay, in which hosts announce themselves and their zones.
 */
export class Cluster {
  readonly clock = new VirtualClock()
  readonly random: SeededRandom
  readonly members = new Map<string, Member>()
  /** Failures in background work that no refusal, crash or harmed disk explains. */
  readonly faults: unknown[] = []
  /** Called before each message arrives and before each change to a disk: the moments at which a crash can matter. */
  onStep: ((member: Member) => void) | undefined
  readonly hints = new Map<string, Set<string>>()

  constructor (private readonly init: ClusterInit) {
    this.random = new SeededRandom(init.seed)
  }

  up (): Member[] {
    return [...this.members.values()].filter(member => member.process !== undefined)
  }

  async add (options: Partial<CoreOptions> = {}, side = 0, skewMs = 0): Promise<Member> {
    const member = Object.assign(new Member(`peer-${this.members.size}`, options), { side, skewMs })
    this.members.set(member.id, member)
    await this.start(member)
    return member
  }

  /** Starts a copy of a member's disks under the same id. While both run, a request for that id may reach either. */
  async clone (member: Member): Promise<Member> {
    const twin = Object.assign(new Member(member.id, member.options), { side: member.side, skewMs: member.skewMs })
    twin.records.replace(member.records.image())
    twin.fragments.replace(member.fragments.image())
    await this.start(member.twin = twin)
    return twin
  }

  /** Starts a member from its disks, and gives it one running member as a contact. */
  async start (member: Member): Promise<void> {
    const contacts = this.up().filter(other => other.side === member.side && other.id !== member.id)
    const isRunning = (): boolean => member.process?.node === node
    const node: StoreNode = new StoreNode(this.ports(member, isRunning), { allows: () => true, ...this.init.options, ...member.options })
    member.process = { node, inHand: new Set() }
    await node.open().catch(error => {
      if (!isRunning()) return
      member.process = undefined
      throw error
    })
    if (!isRunning()) return
    node.start()
    if (contacts.length > 0) await node.meet(this.random.pick(contacts).id)
  }

  /** Stops a member dead: nothing more leaves it, or reaches its disks. */
  crash (member: Member): void {
    const { process } = member
    member.process = undefined
    void process?.node.stop()
    for (const fail of process?.inHand ?? []) fail()
  }

  /** A crash in which unsynced writes are at stake too. */
  cutPower (member: Member): void {
    this.crash(member)
    member.records.cutPower(this.random)
    member.fragments.cutPower(this.random)
  }

  private delayMs (least: number): number {
    return least + (this.init.jitterMs === undefined ? 0 : this.random.below(this.init.jitterMs + 1))
  }

  private ports (member: Member, isRunning: () => boolean): Ports {
    const { clock } = this
    return {
      id: member.id,
      clock: { now: () => clock.now() + member.skewMs, elapsed: () => clock.elapsed(), after: (delayMs, callback) => clock.after(delayMs, callback) },
      random: this.random.fork(),
      transport: this.transport(member, isRunning),
      directory: this.directory(member),
      records: this.disk(member, member.records, isRunning),
      fragments: this.disk(member, member.fragments, isRunning),
      warn: error => {
        if (isRunning() && !EXPLAINED.includes((error as Error).name)) this.faults.push(error)
      }
    }
  }

  private transport (member: Member, isRunning: () => boolean): Transport {
    return {
      listen: answer => {
        if (member.process !== undefined) member.process.answer = answer
      },
      request: async (peer, request) => await new Promise((resolve, reject) => {
        const first = this.members.get(peer)
        const target = first?.twin?.process === undefined ? first : this.random.pick([first, first.twin])
        const fail = (afterMs = 1): void => { this.clock.after(afterMs, () => reject(new Error('connection lost'))) }
        if (target === undefined || !isRunning()) return fail()
        this.clock.after(this.delayMs(1), () => {
          this.onStep?.(target)
          const { process } = target
          if (target.side !== member.side) return fail(SILENCE_MS)
          if (process?.answer === undefined) return fail()
          process.inHand.add(fail)
          void process.answer(member.id, request).then(answer => {
            if (target.process !== process) return
            process.inHand.delete(fail)
            this.clock.after(this.delayMs(1), () => {
              if (isRunning()) this.onStep?.(member)
              if (target.side === member.side) resolve(answer)
              else fail(SILENCE_MS)
            })
          }, () => fail())
        })
      })
    }
  }

  private directory ({ id }: Member): Directory {
    return {
      announce: name => { this.hints.set(name, (this.hints.get(name) ?? new Set()).add(id)) },
      withdraw: name => { this.hints.get(name)?.delete(id) },
      find: async name => this.random.sample([...this.hints.get(name) ?? []], MAX_HINTS)
    }
  }

  private disk (member: Member, disk: FaultyDisk, isRunning: () => boolean): Disk {
    const step = async (): Promise<void> => {
      if (this.init.jitterMs !== undefined) await new Promise<void>(resolve => this.clock.after(this.delayMs(0), resolve))
      if (isRunning()) this.onStep?.(member)
    }
    const check = (): void => {
      if (!isRunning()) throw new Error('The process has crashed')
    }
    return {
      get: async key => await disk.get(key),
      range: async (from, to, limit) => await disk.range(from, to, limit),
      volume: async () => await disk.volume(),
      mount: async () => await disk.mount(),
      keys: prefix => disk.keys(prefix),
      room: async () => await disk.room(),
      // One change at a time, as a datastore need not apply a batch all or nothing.
      write: async changes => {
        for (const change of changes) {
          await step()
          check()
          await disk.write([change])
        }
      },
      sync: async paths => {
        await step()
        check()
        if (this.init.sync !== false) await disk.sync(paths)
      }
    }
  }
}
