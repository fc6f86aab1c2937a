import { POINT_BITS } from '../coding/key.ts'
import { Refused, granted, isGranted, isLost, notAllowed } from '../wire/refusal.ts'
import { codingAdvice } from '../placement/guarantee.ts'
import { freeSpace } from '../placement/slots.ts'
import { laneCount } from '../settings.ts'
import { shared } from '../util/concurrency.ts'
import { firstPoint, zoneName } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers } from './peers.ts'
import type { Scout } from './scout.ts'
import type { Descriptor, Load } from '../wire/messages.ts'

/** How much deeper than any that we know a zone is looked for. */
const DEPTH_MARGIN = 24
const ASKED_FIRST = 3

export const zoneHint = (prefix: string): string => `zone/${zoneName(prefix)}`

/** Finds the zone that holds a point, and founds the store if there is none. */
export class Locator {
  constructor (
    private readonly context: Context<'lifetime' | 'ports' | 'terms' | 'zones'>,
    private readonly peers: Peers,
    private readonly scout: Scout,
    private readonly ownLoad: () => Load | undefined
  ) {}

  /** Undefined if there are hosts enough for a store, but nothing has been written to it yet. */
  async locate (point: string): Promise<Descriptor | undefined> {
    const { zones, terms } = this.context
    if (terms.founded === undefined) await this.askIfFounded()
    if (terms.founded === undefined) {
      this.founders()
      return undefined
    }
    const zone = zones.find(point) ?? await this.search(point)
    if (zone === undefined) throw new Refused('too-few-hosts', 'No host of the zone that holds this block could be found')
    return zone
  }

  /** Every reply of a founded store has its charter, so one search serves all who wait. */
  private readonly askIfFounded = shared(async () => await this.search(firstPoint('')))

  /** Looks for a later descriptor than the one that we have, ever more widely. `first` are the peers most likely to know. */
  async search (point: string, first: string[] = []): Promise<Descriptor | undefined> {
    const { zones, ports } = this.context
    const known = zones.find(point)
    const asked = new Set([ports.id])
    const finds = async (peers: Iterable<string>): Promise<boolean> => {
      const fresh = [...new Set(peers)].filter(peer => !asked.has(peer))
      for (const peer of fresh) asked.add(peer)
      // The first to know ends the wait, so that a dead host does not hold it up.
      await Promise.any(fresh.map(async peer => {
        await this.peers.ask(peer, { type: 'locate', locate: { point } })
        if (zones.find(point) === known) throw new Error('It knows no more than we do')
      })).catch(() => this.context.lifetime.check())
      return zones.find(point) !== known
    }
    const { transferSet } = this.peers
    const hinted = async (): Promise<boolean> => {
      // Unless there are more hosts than we track, all of them are asked anyway.
      if (!transferSet.mayBePartial) return false
      for (const length of this.likelyDepths(known)) {
        if (await finds(await ports.directory.find(zoneHint(point.slice(0, length))))) return true
      }
      return false
    }
    const everyone = async (): Promise<boolean> => {
      if (await finds(transferSet.loads.keys())) return true
      await this.scout.discover()
      return await finds(transferSet.loads.keys())
    }
    const found = await finds([...first.filter(peer => !this.peers.isSilent(peer)), ...[...transferSet.loads.keys()].slice(-ASKED_FIRST)]) ||
      (transferSet.mayBePartial ? await hinted() || await everyone() : await everyone() || await hinted())
    return found ? zones.find(point) : undefined
  }

  /** Founders that see the same hosts pick the same ones. If they do not, their zones merge as rivals do. */
  readonly found = shared(async (): Promise<void> => {
    if (this.context.terms.founded === undefined) await this.establish('')
  })

  /** Founds an empty zone, in place of one that has lost all its lanes if need be. Any of those that turns up later is merged in. */
  async establish (prefix: string, vacant?: Descriptor): Promise<void> {
    const { terms, zones } = this.context
    const zone = { prefix, version: 1 + (vacant?.version ?? 0), hosts: this.founders() }
    const replies = await this.peers.askLanes(zone, () => ({ charter: terms.charter, type: 'ping', ping: { zones: [], tips: 0 } }))
    const excluding = replies.findIndex(answer => answer?.stranger)
    if (excluding >= 0) granted(notAllowed(this.context.ports.id, zone.hosts[excluding]))
    if (replies.some(isGranted)) zones.learn(zone)
    for (const answer of replies) if (answer !== undefined && !isLost(answer)) granted(answer)
  }

  private founders (): string[] {
    const { terms: { charter }, ports } = this.context
    const own = this.ownLoad()
    const hosts = [...this.peers.transferSet.loads, ...own === undefined ? [] : [[ports.id, own] as const]]
      .filter(([, load]) => load.slots > 0 && load.capacity >= charter.slotSize)
      .sort(([a, aLoad], [b, bLoad]) => freeSpace(bLoad) - freeSpace(aLoad) || (a < b ? -1 : 1))
    if (hosts.length >= laneCount(charter)) return hosts.slice(0, laneCount(charter)).map(([peer]) => peer)
    const mismatch = this.peers.mismatches.current
    if (mismatch !== undefined) throw new Refused('mismatch', mismatch)
    throw new Refused('too-few-hosts', codingAdvice(hosts.length, charter))
  }

  private likelyDepths (known: Descriptor | undefined): number[] {
    const { depth } = this.context.zones
    const deepest = Math.min(POINT_BITS, depth + DEPTH_MARGIN)
    return Array.from({ length: deepest + 1 }, (_, length) => length)
      .filter(length => length >= (known?.prefix.length ?? 0))
      .sort((a, b) => Math.abs(a - depth) - Math.abs(b - depth))
  }
}
