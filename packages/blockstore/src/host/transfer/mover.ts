import { Locks } from '@shingle/overlay'
import { POINT_BITS } from '../../coding/key.ts'
import { Refused, granted, isGranted, isLost, isRefused } from '../../wire/refusal.ts'
import { chooseTarget, chooseTransfer, freeSpace, hasFreeSlot, rankTargets, roomNeeded, utilization } from '../../placement/slots.ts'
import { firstPoint, halves, withHost, zoneName } from '../../zones/descriptor.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Lane } from '../lanes/lane.ts'
import type { Shelf } from '../lanes/shelf.ts'
import type { Context } from '../../context.ts'
import type { Peers } from '../../network/peers.ts'
import type { Scout } from '../../network/scout.ts'
import type { Motive } from '../../placement/slots.ts'
import type { Descriptor, Load, MakeRoom } from '../../wire/messages.ts'
import type { Agreement } from '../../network/agreement.ts'
import type { Locator } from '../../network/locator.ts'

/** How many hosts may turn a lane down before we ask around, and after that before we give up. */
const STALE_OFFERS = 2
const MAX_OFFERS = 8
/** A disk that has failed this often between probes that it passed is not given another chance. */
const MAX_RELAPSES = 3
const WHOLE_HOST = 'host'

interface Parts {
  peers: Peers
  scout: Scout
  locator: Locator
  agreement: Agreement
  table: LaneTable
  index: LaneIndex
  shelf: Shelf
}

/**
 * Carries out the changes to zones: splits, transfers and the replacement of lost lanes.
 * A lane is dropped only after its present host has taken in all that is in it.
 */
export class Mover {
  private readonly turns = new Locks<string>()

  constructor (private readonly context: Context, private readonly parts: Parts) {}

  async split (lane: Lane): Promise<void> {
    if (lane.prefix.length === POINT_BITS) throw new Refused('store-full', 'A zone is full, and cannot be split further')
    await this.change(lane, async zone => await this.parts.agreement.decide(zone, lane, halves(zone)))
    await this.parts.index.allReady()
  }

  /** Sees through a proposal whose proposer has gone quiet. */
  async finish (lane: Lane): Promise<void> {
    await this.change(lane, async zone => {
      if (lane.vote.successors.length > 0) await this.parts.agreement.decide(zone, lane, lane.vote.successors)
    })
  }

  /** Why this host cannot take `bytes` more, if it cannot. A split may leave it a lane over, so that it moves a half, not a whole. */
  shortage (bytes: number): 'slots' | 'space' | undefined {
    const load = this.parts.table.load()
    if (load.slots > 0 && load.lanes > load.slots) return 'slots'
    return freeSpace(load) < bytes ? 'space' : undefined
  }

  /** Sheds lanes until `lane` can take `bytes` more, or has moved itself. */
  async makeRoom (lane: Lane, { bytes, tips }: MakeRoom): Promise<void> {
    const { table, scout } = this.parts
    const { settings: { threshold }, disks } = this.context
    await this.turns.run([WHOLE_HOST], async () => {
      await (disks.trouble !== undefined && disks.relapses < MAX_RELAPSES ? disks.probe() : disks.measure())
      if (disks.trouble !== undefined) return await this.evacuate(lane, tips)
      for (let motive = this.shortage(bytes); motive !== undefined && lane.isLive; motive = this.shortage(bytes)) {
        if (motive === 'space' && threshold < 1) {
          // What we have heard of other hosts is old, and in a store that is filling, too low.
          await scout.survey()
          const isPast = utilization([table.load(), ...scout.hosts().map(([, load]) => load)]) >= threshold
          if (isPast) throw new Refused('store-full', `The store has reached its threshold of ${Math.round(100 * threshold)}%. Add a host, or delete blocks`)
        }
        await scout.visit(tips)
        // A host whose offer has been cut may have much to shed. The write waits only for its own lane.
        const { used, capacity } = table.load()
        await this.shed(motive, tips, used >= capacity + bytes || capacity === 0 ? [lane] : [])
      }
    })
  }

  /** Sheds lanes until there is room for one of `bytes`, which no other host outside its zone has room for. */
  async makeWay (bytes: number): Promise<void> {
    const { table } = this.parts
    await this.turns.run([WHOLE_HOST], async () => {
      for (let load = table.load(); freeSpace(load) < bytes || !hasFreeSlot(load); load = table.load()) await this.shed('space')
    })
  }

  /** Moves a lane off a disk that takes no writes. */
  async evacuate (lane: Lane, tips: string[] = []): Promise<void> {
    const moved = !lane.isLive || await this.offer(
      ranked => chooseTransfer([lane], ranked, ({ bytes }) => bytes),
      async ({ target }) => await this.transfer(lane, target, lane.bytes),
      tips
    )
    if (!moved) this.context.disks.refuseInTrouble()
  }

  /** Moves one lane off a host that is being retired. */
  async drainOne (): Promise<void> {
    await this.turns.run([WHOLE_HOST], async () => await this.shed('drain'))
  }

  /** Gives a new host its first lane, by an eager split if we have only one. */
  async donate (newcomer: string, load: Load, depth: number): Promise<void> {
    await this.turns.run([WHOLE_HOST], async () => {
      const lanes = this.parts.table.live()
      // Hosts that arrive together would otherwise halve the same zone again and again.
      if (lanes.length === 1 && lanes[0].prefix.length > depth) throw new Refused('busy', 'The zone has been split already')
      if (lanes.length === 1) await this.split(lanes[0])
      const plan = chooseTransfer(this.parts.table.live(), rankTargets([[newcomer, load]]), lane => lane.bytes)
      if (plan !== undefined) await this.transfer(plan.lane, newcomer, plan.lane.bytes)
    })
  }

  /** Has a lost lane of `own`'s zone made anew: by its own host if that answers and can, or else by another. */
  async replace (own: Lane, lost: number): Promise<void> {
    const { peers, agreement } = this.parts
    await this.change(own, async zone => {
      const answer = peers.isLongGone(zone.hosts[lost]) ? undefined : await peers.ask(zone.hosts[lost], { zone, lane: lost, type: 'digest', digest: true })
      if (answer !== undefined && !isLost(answer)) return
      if (isRefused(answer, 'absent') && isGranted(await peers.refill(zone, lost, own.bytes))) return
      if (own.zone !== zone) return
      const taken = zone.hosts.toSpliced(lost, 1)
      // A lane that cannot be read now may still have what the others lack.
      const whole = isRefused(answer, 'unreadable')
      const place = async (): Promise<boolean> => await this.offer(ranked => {
        const target = chooseTarget(ranked, taken, own.bytes)
        return target === undefined ? undefined : { target }
      }, async ({ target }) => {
        granted(await peers.ask(target, { zone, lane: lost, type: 'adopt', adopt: { bytes: own.bytes, room: own.bytes, rebuild: true, sealed: false, whole } }))
        await agreement.decide(zone, own, [withHost(zone, lost, target)])
      })
      if (await place()) return
      // The room may all be on hosts that are in this zone already.
      const [roomiest] = this.parts.scout.hosts().filter(([peer, load]) => load.slots > 0 && !taken.includes(peer)).sort(([, a], [, b]) => freeSpace(b) - freeSpace(a))
      const hasMadeWay = roomiest !== undefined && isGranted(await peers.ask(roomiest[0], { type: 'shed', shed: { bytes: own.bytes } }))
      if (own.zone !== zone || (hasMadeWay && await place())) return
      if (answer !== undefined && isRefused(answer, 'unreadable')) granted(answer)
      const missing = `Host ${zone.hosts[lost]} ${isRefused(answer, 'absent') ? 'cannot take its lane back' : 'does not answer'}`
      if (roomiest !== undefined) throw new Refused('store-full', `${missing}, and no other host has room for its lane. Add a host, or delete blocks`)
      throw new Refused('too-few-hosts', `${missing}, and a write needs ${zone.hosts.length} hosts. Bring it back, or add one`)
    })
  }

  /** Drops a retired lane, once the lane's present host has all that is in it. */
  async handIn (lane: Lane): Promise<void> {
    const { peers, locator, table, shelf } = this.parts
    await this.turns.run([`retired ${lane.prefix} ${lane.index}`], async () => {
      if (lane.zone.prefix !== lane.prefix) await this.findZone(lane)
      const { zone } = lane
      const isRetired = (): boolean => !lane.gone && !lane.isLive && !table.incoming.has(lane) && lane.zone === zone && zone.prefix === lane.prefix
      if (!isRetired()) return
      const answer = await peers.ask(zone.hosts[lane.index], { zone, lane: lane.index, type: 'handIn', handIn: { basis: lane.lineage.at(-1) } })
      if (isLost(answer)) await locator.search(firstPoint(lane.prefix))
      if (!isRetired()) return
      if (isRefused(answer, 'absent')) await peers.refill(zone, lane.index, 0)
      granted(answer)
      await shelf.drop(lane)
    })
  }

  /** For the half of a split lane whose descriptor we have not heard of. If nobody has, it stays with its hosts, under one that any other outranks. */
  private async findZone ({ prefix, zone: { hosts } }: Lane): Promise<void> {
    const { peers, locator } = this.parts
    const { zones } = this.context
    const known = (): Descriptor | undefined => [zones.find(firstPoint(prefix))].find(zone => zone?.prefix.startsWith(prefix))
    if (known() === undefined) await locator.search(firstPoint(prefix), hosts)
    const isHeard = 2 * hosts.filter(host => peers.isSilent(host)).length < hosts.length
    const zone = known() ?? (isHeard ? { prefix, version: 1, hosts } : undefined)
    if (zone !== undefined) zones.learn(zone)
  }

  private async shed (motive: Motive, tips: string[] = [], preferred: Lane[] = []): Promise<void> {
    const { table } = this.parts
    const { ports, terms, lifetime } = this.context
    const before = table.load().lanes
    for (const lane of table.all()) if (!lane.isLive) await lifetime.attempt(this.handIn(lane))
    if (table.load().lanes < before) return

    const roomFor = (lane: Lane): number => roomNeeded(lane.bytes, motive, table.load(), terms.charter.slotSize)
    const moved = await this.offer(
      ranked => chooseTransfer(preferred.filter(lane => lane.isLive), ranked, roomFor) ??
        chooseTransfer(table.live().filter(lane => motive !== 'space' || lane.bytes > 0), ranked, roomFor),
      async ({ lane, target }) => await this.transfer(lane, target, roomFor(lane)),
      tips
    )
    if (moved) return
    if (table.incoming.size > 0 || table.live().length < table.load().lanes) throw new Refused('busy', `Host ${ports.id} is waiting for a lane to move`)
    const { capacity, used, room = Infinity } = table.load()
    if (motive === 'space' && used > capacity) {
      const offer = capacity === 0 ? 'no space' : 'less space than it uses'
      throw new Refused('store-full', `Host ${ports.id} was started with an offer of ${offer}, and no other host can take its lanes. Give it its storage again, or add a host`)
    }
    if (motive === 'space' && room < capacity - used) {
      throw new Refused('store-full', `The disk of host ${ports.id} is full, though its offer is not used up. Make room on it, or add a host`)
    }
    throw new Refused('store-full', motive === 'drain'
      ? 'No other host can take a lane: it needs room, and no lane of the same zone. Add a host, or delete blocks'
      : `The store is full: no host has room for a lane of ${ports.id}. Add a host, or delete blocks`)
  }

  /** Tries the best host that we know of, then the next, and surveys before it gives up. False if none has the room. */
  private async offer<Plan extends { target: string }> (
    choose: (ranked: Array<[string, Load]>) => Plan | undefined, carryOut: (plan: Plan) => Promise<void>, tips: string[] = []
  ): Promise<boolean> {
    const { scout } = this.parts
    const { settings } = this.context
    const failed = new Map<string, Refused>()
    for (const isFresh of [false, true]) {
      if (isFresh) await scout.survey()
      for (let offers = 0; offers < (isFresh ? MAX_OFFERS : STALE_OFFERS); offers++) {
        const ranked = rankTargets(scout.hosts().filter(([peer]) => !failed.has(peer)))
        // What we know of the tipped hosts is new. The others have filled up since we heard from them.
        const plan = (isFresh || settings.everyHost !== undefined ? undefined : choose(ranked.filter(([peer]) => tips.includes(peer)))) ?? choose(ranked)
        if (plan === undefined) break
        try {
          await carryOut(plan)
          return true
        } catch (error) {
          if (!(error instanceof Refused) || error.code === 'stale' || error.code === 'too-few-hosts') throw error
          // A full host's reply has corrected what we knew of it.
          if (error.code !== 'host-full') failed.set(plan.target, error)
        }
      }
    }
    const obstacle = [...failed.values()].find(error => error.code !== 'silent')
    if (obstacle !== undefined) throw obstacle
    return false
  }

  /** Copies the lane while it takes writes, and then what those writes added while it takes none. */
  private async transfer (lane: Lane, target: string, room: number): Promise<void> {
    const { peers, agreement, table } = this.parts
    await this.change(lane, async zone => {
      const copy = async (): Promise<unknown> =>
        granted(await peers.ask(target, { zone, lane: lane.index, type: 'adopt', adopt: { bytes: lane.bytes, room, rebuild: false, sealed: lane.sealed } }))
      await copy()
      if (!lane.isLive || lane.zone !== zone) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
      lane.sealed = true
      try {
        await copy()
        await agreement.decide(zone, lane, [withHost(zone, lane.index, target)])
      } finally {
        lane.sealed = false
      }
    })
    await table.savedIfPossible()
    await this.handIn(lane)
  }

  /** One change to a zone at a time. Whoever waited finds it changed, and has nothing left to do. */
  private async change (lane: Lane, work: (zone: Descriptor) => Promise<void>): Promise<void> {
    const { zone } = lane
    await this.turns.run([`zone ${zone.prefix}`], async () => {
      if (lane.isLive && lane.zone === zone) await work(zone)
    })
  }
}
