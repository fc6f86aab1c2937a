import { within } from '@shingle/overlay'
import { MAX_REPORTED_LANES } from '../settings.ts'
import { isGranted, isRefused, plainText } from '../wire/refusal.ts'
import { isDescriptor } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Descriptor, Inventory, LaneReport, Load } from '../wire/messages.ts'

/** A host that takes longer counts as not answering, for this reading only. */
const ANSWER_MS = 2500
const MAX_HOSTS = 1024

export interface ReportedLane extends Omit<LaneReport, 'hosts' | 'prefix' | 'version'> {
  zone: Descriptor
}

/** What one host has just said. */
export interface Answer extends Omit<Inventory, 'hosts' | 'lanes'> {
  load: Load | undefined
  /** Its live lanes, by prefix. */
  lanes: Map<string, ReportedLane>
}

/** Asks every host what it holds: those that we know, and those that their descriptors name. */
export class Inventories {
  /** The last answers, so that a host whose lanes have not changed need not list them again. */
  private answers = new Map<string, Answer>()
  /** Hosts that have let a question run past its time, and still have it in hand. */
  private readonly overdue = new Set<string>()
  /** Why each host that has last answered with a refusal keeps us out. */
  readonly refusals = new Map<string, string>()

  constructor (private readonly context: Context<'lifetime' | 'ports' | 'terms'>, private readonly peers: Peers) {}

  /** Has only the hosts that answered. `absent` are not asked again. */
  async take (also: Iterable<string>, absent: Set<string>): Promise<Map<string, Answer>> {
    const answers = new Map<string, Answer>()
    const asked = new Set(absent)
    const visit = async (hosts: Iterable<string>): Promise<void> => {
      const fresh = [...new Set(hosts)].filter(host => !asked.has(host)).slice(0, MAX_HOSTS - asked.size)
      for (const host of fresh) asked.add(host)
      await Promise.all(fresh.map(async host => {
        const answer = await this.ask(host)
        if (answer === undefined) absent.add(host)
        else answers.set(host, answer)
        await visit([...answer?.lanes.values() ?? []].flatMap(lane => lane.zone.hosts))
      }))
    }
    await visit([this.context.ports.id, ...this.peers.transferSet.loads.keys(), ...also])
    return (this.answers = answers)
  }

  private async ask (host: string): Promise<Answer | undefined> {
    const { lifetime, ports: { clock } } = this.context
    if (this.overdue.has(host)) return undefined
    const before = this.answers.get(host)
    const asking = this.peers.ask(host, { type: 'showInventory', showInventory: { known: before?.revision ?? '' } })
    const reply = await within(clock, ANSWER_MS, asking)
    if (reply === undefined) {
      this.overdue.add(host)
      lifetime.background(asking.finally(() => this.overdue.delete(host)))
    }
    if (isRefused(reply, 'not-allowed', 'mismatch')) this.refusals.set(host, plainText(reply?.refusal?.reason ?? ''))
    else this.refusals.delete(host)
    if (!isGranted(reply) || reply.inventory === undefined) return undefined
    const load = this.peers.lastLoad(host)
    const { inventory } = reply
    return inventory.revision === before?.revision ? { ...before, load } : { ...inventory, load, lanes: this.lanesIn(inventory, host) }
  }

  private lanesIn ({ hosts, lanes }: Inventory, host: string): Map<string, ReportedLane> {
    const { charter } = this.context.terms
    return new Map(lanes.slice(0, MAX_REPORTED_LANES)
      .map(({ prefix, version, hosts: places, ...counts }) => ({ ...counts, zone: { prefix, version, hosts: places.map(place => hosts[place] ?? '') } }))
      .filter(({ zone }) => isDescriptor(zone, charter) && zone.hosts.includes(host))
      .map(lane => [lane.zone.prefix, lane]))
  }
}
