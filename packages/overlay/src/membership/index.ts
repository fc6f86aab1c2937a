// Built in two steps, because finding our place takes lookups, and lookups take neighbours.
import { TableUpkeep } from '../geometry/table-upkeep.ts'
import { DialBacks } from './dial-back.ts'
import { FailureDetector } from './failure-detector.ts'
import { Join } from './join.ts'
import { LostPeers } from './lost-peers.ts'
import { Matchmaker } from './matchmaker.ts'
import { ModeControl } from './mode.ts'
import { Neighbours } from './neighbours.ts'
import { Roster } from './roster.ts'
import { Sizing } from './sizing.ts'
import { Standing } from './standing.ts'
import { WayBack } from './way-back.ts'
import type { Context } from '../context.ts'
import type { CanvassCover, FindCover } from '../geometry/cover.ts'
import type { Linked } from '../geometry/index.ts'

/** Who is near us, how many there are in all, and who has died. */
export interface Neighbourhood {
  roster: Roster
  neighbours: Neighbours
  sizing: Sizing
  detector: FailureDetector
}

/** How we join, and whether we serve. */
export interface Membership {
  join: Join
  mode: ModeControl
  dialBacks: DialBacks
  lostPeers: LostPeers
  wayBack: WayBack
  standing: Standing
  matchmaker: Matchmaker
}

export function buildNeighbourhood (context: Context, { links, bridges, ring, table }: Linked): Neighbourhood {
  const roster = new Roster(context, ring, links)
  const neighbours = new Neighbours(context, ring, links, bridges, roster)
  const sizing = new Sizing(context, ring, table, links)
  const detector = new FailureDetector(context, ring, table, links, bridges)
  roster.removed.on(peer => table.remove(peer))
  neighbours.doubted.on(peer => detector.hint(peer))
  detector.dead.on(peer => roster.avoidAsDead(peer))
  return { roster, neighbours, sizing, detector }
}

export function buildMembership (context: Context, below: Linked & Neighbourhood, findCover: FindCover, canvass: CanvassCover): Membership {
  const { links, ring, table, roster, neighbours, sizing, detector } = below
  const tableUpkeep = new TableUpkeep(context, table, links, findCover, canvass)
  const join = new Join(context, ring, links, roster, table, neighbours, sizing, findCover)
  const dialBacks = new DialBacks(context, links)
  const mode = new ModeControl(context, ring, links, roster, table, join, dialBacks)
  const lostPeers = new LostPeers(context, ring, links.waysIn, roster, detector, contact => join.introduce(contact))
  detector.failing.on(peer => tableUpkeep.doubt(peer))
  for (const upheaval of [detector.massiveFailure, join.merged]) {
    upheaval.on(() => {
      sizing.distrust()
      tableUpkeep.refreshAll()
    })
  }
  const wayBack = new WayBack(context, below, roster, join)
  const standing = new Standing(context, below, roster, join, lostPeers, wayBack)
  const matchmaker = new Matchmaker(context, ring, links, findCover)
  return { join, mode, lostPeers, wayBack, standing, matchmaker, dialBacks }
}
