import { forgetBefore } from '../../claims/claims.ts'
import { Refused, notAllowed, refusal, reply } from '../../wire/refusal.ts'
import { laneCount } from '../../settings.ts'
import { firstPoint, isDescriptor, isPrefix, isSame, lastPoint, outranks, zoneName } from '../../zones/descriptor.ts'
import { Lane } from '../lanes/lane.ts'
import { inventory } from './inventory.ts'
import type { Context } from '../../context.ts'
import type { Peers } from '../../network/peers.ts'
import type { Message } from '../../wire/message.ts'
import type { Descriptor, Reply } from '../../wire/messages.ts'
import type { Auditor } from '../recovery/auditor.ts'
import type { Copier } from '../transfer/copier.ts'
import type { Intake } from '../transfer/intake.ts'
import type { LaneIndex } from '../lanes/lane-index.ts'
import type { LaneServer } from './lane-server.ts'
import type { LaneTable } from '../lanes/lane-table.ts'
import type { Mover } from '../transfer/mover.ts'
import type { Reconciler } from '../transfer/reconciler.ts'
import type { Salvage } from '../upkeep/salvage.ts'
import type { Strays } from '../lanes/strays.ts'
import type { Traffic } from '../upkeep/traffic.ts'

const OPEN_TO_ALL: Array<Message['type']> = ['ping', 'locate', 'showInventory']

/** A lane can vote without its rows or its fragments, so that it can be replaced. A ping only names its zone. */
const needsDisk = ({ type }: Message): boolean => type !== 'propose' && type !== 'ping'

interface Parts {
  peers: Peers
  table: LaneTable
  index: LaneIndex
  lanes: LaneServer
  copier: Copier
  auditor: Auditor
  mover: Mover
  intake: Intake
  reconciler: Reconciler
  salvage: Salvage
  strays: Strays
  traffic: Traffic
}

/** Decides who may ask what, checks the descriptor in a request against ours, and passes the request on. */
export class Dispatch {
  constructor (private readonly context: Context<'disks' | 'ports' | 'terms' | 'zones'>, private readonly parts: Parts) {}

  async serve (from: string, request: Message): Promise<Reply> {
    const answer = await this.route(from, request).catch(error => {
      if (error instanceof Refused) return refusal(error.code, error.message)
      throw error
    })
    for (const zone of request.type === 'ping' ? request.ping.zones : []) answer.zones.push(...this.laterThan(zone))
    // A write or read that was granted was at the latest descriptor, which saves looking.
    const isLatest = (request.type === 'read' || request.type === 'write') && answer.refusal === undefined
    if (request.zone !== undefined && !isLatest) answer.zones.push(...this.laterThan(request.zone))
    return answer
  }

  private async route (from: string, request: Message): Promise<Reply> {
    const { peers, table, lanes, mover, intake, reconciler, salvage, auditor, traffic } = this.parts
    const { ports, zones, terms } = this.context
    if (!OPEN_TO_ALL.includes(request.type) && !peers.allows(from)) return notAllowed(from, ports.id)
    const index = request.lane ?? 0
    const named = request.zone === undefined ? undefined : table.get(request.zone.prefix, index)
    if (named !== undefined && needsDisk(request) && table.uncounted.has(named)) await this.parts.index.ready(named)
    const done = async (work: Promise<unknown>): Promise<Reply> => await work.then(() => reply())

    switch (request.type) {
      case 'ping': {
        // A ping that carries a descriptor in its header founds that zone.
        const mayFound = peers.allows(from) && terms.founded !== undefined
        if (mayFound && request.zone !== undefined && isDescriptor(request.zone, terms.charter)) intake.found(request.zone)
        await table.savedIfPossible()
        return reply({ tips: peers.transferSet.tips(request.ping.tips) })
      }
      case 'locate': {
        const zone = isPrefix(request.locate.point) ? zones.find(request.locate.point) : undefined
        return reply({ zones: zone === undefined ? [] : [zone] })
      }
      case 'showInventory': return await this.showInventory(request.showInventory.known)
      case 'seek': return await salvage.answer(request.seek)
      case 'salvage': return reply({ checked: { fragments: await salvage.review(), mended: 0 } })
      case 'audit': return await done(auditor.pay())
      case 'shed': return await done(mover.makeWay(request.shed.bytes))
      case 'donate':
        if (request.load === undefined) throw this.notUnderstood()
        if (traffic.isInBurst) throw new Refused('busy', `Host ${ports.id} is taking many writes`)
        return await done(mover.donate(from, request.load, request.donate.depth))
      case 'adopt': return await done(intake.adopt(this.zoneOf(request), index, from, request.adopt))
      case 'refill': return await done(intake.refill(this.zoneOf(request), index, request.refill))
      // A retired lane is listed and fetched when it is handed in.
      case 'list': return await lanes.list(this.laneOf(request, 'live or retired'), request.list)
      case 'fetch': return await lanes.fetch(this.laneOf(request, 'live or retired'), request.fetch)
      case 'read': return await lanes.read(this.laneOf(request), request.read)
      case 'write': {
        const lane = this.laneOf(request)
        return await traffic.count(async () => await lanes.write(lane, from, request.write))
      }
      case 'propose': return await lanes.vote(this.laneOf(request), request.propose)
      case 'digest': {
        const { tally, agreedAt } = this.laneOf(request)
        return reply({ digest: tally.digest(forgetBefore(ports.clock.now())), agreedAt })
      }
      case 'check': return reply({ checked: await reconciler.check(this.laneOf(request)) })
      case 'split': return await done(mover.split(this.laneOf(request)))
      case 'makeRoom': return await done(mover.makeRoom(this.laneOf(request), request.makeRoom))
      case 'replace': return await done(mover.replace(this.laneOf(request), request.replace.lost))
      case 'handIn': return await done(intake.absorb(this.laneOf(request), from, request.handIn))
      case 'batch': throw this.notUnderstood()
    }
  }

  private async showInventory (known: string): Promise<Reply> {
    const { table, index, strays, auditor, copier } = this.parts
    const isAway = await this.context.disks.isAway()
    await index.allReady()
    return reply({ inventory: inventory(table, strays, { isAway, owesAudit: auditor.isOwed, rebuilt: copier.counts.rebuilt }, known) })
  }

  /** The zone that a request is about. Throws unless it is well formed, and as late as any that we know. */
  private zoneOf (request: Message): Descriptor {
    const { terms: { charter }, disks } = this.context
    const { zone, lane: index = 0 } = request
    const highestLane = Math.max(index, request.type === 'replace' ? request.replace.lost : 0)
    if (zone === undefined || !isDescriptor(zone, charter) || highestLane >= laneCount(charter)) throw this.notUnderstood()
    if (this.laneAt(zone, index) === undefined && this.laterThan(zone).length > 0) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
    if (needsDisk(request) && disks.awaySince !== undefined) throw disks.awayRefusal()
    return zone
  }

  private laneOf (request: Message, state: 'live' | 'live or retired' = 'live'): Lane {
    const [zone, index] = [this.zoneOf(request), request.lane ?? 0]
    const lane = this.laneAt(zone, index)
    if (lane !== undefined && (lane.isLive || state === 'live or retired')) return lane
    throw new Refused('absent', `Host ${this.context.ports.id} does not have lane ${index} of zone ${zoneName(zone.prefix)}`)
  }

  private laneAt (zone: Descriptor, index: number): Lane | undefined {
    const lane = this.parts.table.get(zone.prefix, index)
    return lane?.gone === false && isSame(lane.zone, zone) ? lane : undefined
  }

  private notUnderstood (): Refused {
    return new Refused('invalid', `Host ${this.context.ports.id} does not understand the request`)
  }

  /** The descriptors at both ends of a zone, and so both halves of a split, where they are later than it. */
  private laterThan (zone: Descriptor): Descriptor[] {
    const { zones, terms } = this.context
    if (!isDescriptor(zone, terms.charter)) return []
    const ends = new Set([firstPoint(zone.prefix), lastPoint(zone.prefix)].map(point => zones.find(point)))
    return [...ends].filter(known => known !== undefined).filter(known => outranks(known, zone))
  }
}
