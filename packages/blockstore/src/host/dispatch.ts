import { forgetBefore } from '../claims/claims.ts'
import { Refused, notAllowed, refusal, reply } from '../network/refusal.ts'
import { laneCount } from '../settings.ts'
import { firstPoint, isDescriptor, isPrefix, isSame, lastPoint, outranks, zoneName } from '../zones/descriptor.ts'
import { inventory } from './census.ts'
import type { Context } from '../context.ts'
import type { Body, Peers } from '../network/peers.ts'
import type { Descriptor, Reply } from '../wire/messages.ts'
import type { Auditor } from './auditor.ts'
import type { Copier } from './copier.ts'
import type { Intake } from './intake.ts'
import type { LaneIndex } from './lane-index.ts'
import type { LaneServer } from './lane-server.ts'
import type { LaneTable } from './lane-table.ts'
import type { Mover } from './mover.ts'
import type { Reconciler } from './reconciler.ts'
import type { Salvage } from './salvage.ts'
import type { Strays } from './strays.ts'
import type { Traffic } from './traffic.ts'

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
  constructor (private readonly context: Context, private readonly parts: Parts) {}

  async serve (from: string, request: Body): Promise<Reply> {
    const answer = await this.route(from, request).catch(error => {
      if (error instanceof Refused) return refusal(error.code, error.message)
      throw error
    })
    const key = request.read?.key ?? request.write?.entry?.key
    for (const zone of request.ping?.zones ?? []) answer.zones.push(...this.laterThan(zone))
    // A write or read that was granted was at the latest descriptor, which saves looking.
    if (request.zone !== undefined && (key === undefined || answer.refusal !== undefined)) answer.zones.push(...this.laterThan(request.zone))
    return answer
  }

  private async route (from: string, request: Body): Promise<Reply> {
    const { peers, table, mover, intake, salvage, traffic } = this.parts
    const { ports, zones, terms } = this.context
    if (request.ping !== undefined) {
      // A ping that carries a descriptor in its header founds that zone.
      const mayFound = peers.allows(from) && terms.founded !== undefined
      if (mayFound && request.zone !== undefined && isDescriptor(request.zone, terms.charter)) intake.found(request.zone)
      await table.savedIfPossible()
      return reply({ tips: peers.transferSet.tips(request.ping.tips) })
    }
    if (request.locate !== undefined) {
      const zone = isPrefix(request.locate.point) ? zones.find(request.locate.point) : undefined
      return reply({ zones: zone === undefined ? [] : [zone] })
    }
    if (request.census !== undefined) return await this.census(request.census.known)
    if (!peers.allows(from)) return notAllowed(from, ports.id)

    if (request.seek !== undefined) return await salvage.answer(request.seek)
    if (request.salvage === true) return reply({ checked: { fragments: await salvage.review(), mended: 0 } })
    if (request.audit === true) return await this.parts.auditor.pay().then(() => reply())
    if (request.shed !== undefined) return await mover.makeWay(request.shed.bytes).then(() => reply())
    if (request.donate === undefined || request.load === undefined) return await this.routeToLane(from, request)
    if (traffic.isInBurst) throw new Refused('busy', `Host ${ports.id} is taking many writes`)
    await mover.donate(from, request.load, request.donate.depth)
    return reply()
  }

  private async census (known: string): Promise<Reply> {
    const { table, index, strays, auditor, copier } = this.parts
    const isAway = await this.context.disks.isAway()
    await index.allReady()
    return reply({ inventory: inventory(table, strays, { isAway, owesAudit: auditor.isOwed, rebuilt: copier.counts.rebuilt }, known) })
  }

  private async routeToLane (from: string, request: Body): Promise<Reply> {
    const { table, lanes, mover, intake, reconciler, traffic } = this.parts
    const { ports, terms: { charter }, disks } = this.context
    const { zone, write, lane: index = 0 } = request
    if (zone === undefined || !isDescriptor(zone, charter) || Math.max(index, request.replace?.lost ?? 0) >= laneCount(charter)) {
      throw new Refused('invalid', `Host ${ports.id} does not understand the request`)
    }
    const lane = table.get(zone.prefix, index)
    // A lane can vote without its rows or its fragments, so that it can be replaced.
    const needsDisk = request.propose === undefined
    if (needsDisk && lane !== undefined && table.uncounted.has(lane)) await this.parts.index.ready(lane)
    const isCurrent = lane?.gone === false && isSame(lane.zone, zone)
    if (!isCurrent && this.laterThan(zone).length > 0) throw new Refused('stale', `Zone ${zoneName(zone.prefix)} has changed`)
    if (needsDisk && disks.awaySince !== undefined) throw disks.awayRefusal()
    if (request.adopt !== undefined) return await intake.adopt(zone, index, from, request.adopt).then(() => reply())
    if (request.refill !== undefined) return await intake.refill(zone, index, request.refill).then(() => reply())
    // A retired lane is listed and fetched when it is handed in.
    if (isCurrent && request.list !== undefined) return await lanes.list(lane, request.list)
    if (isCurrent && request.fetch !== undefined) return await lanes.fetch(lane, request.fetch)
    if (!isCurrent || !lane.isLive) throw new Refused('absent', `Host ${ports.id} does not have lane ${index} of zone ${zoneName(zone.prefix)}`)

    if (request.read !== undefined) return await lanes.read(lane, request.read)
    if (write !== undefined) return await traffic.count(async () => await lanes.write(lane, from, write))
    if (request.propose !== undefined) return await lanes.vote(lane, request.propose)
    if (request.digest === true) return reply({ digest: lane.tally.digest(forgetBefore(ports.clock.now())), agreedAt: lane.agreedAt })
    if (request.check === true) return reply({ checked: await reconciler.check(lane) })
    if (request.split === true) await mover.split(lane)
    else if (request.makeRoom !== undefined) await mover.makeRoom(lane, request.makeRoom)
    else if (request.replace !== undefined) await mover.replace(lane, request.replace.lost)
    else if (request.handIn !== undefined) await intake.absorb(lane, from, request.handIn)
    else throw new Refused('invalid', `Host ${ports.id} does not understand the request`)
    return reply()
  }

  /** The descriptors at both ends of a zone, and so both halves of a split, where they are later than it. */
  private laterThan (zone: Descriptor): Descriptor[] {
    const { zones, terms } = this.context
    if (!isDescriptor(zone, terms.charter)) return []
    const ends = new Set([firstPoint(zone.prefix), lastPoint(zone.prefix)].map(point => zones.find(point)))
    return [...ends].filter(known => known !== undefined).filter(known => outranks(known, zone))
  }
}
