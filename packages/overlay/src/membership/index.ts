// Built in two steps, because finding our place takes lookups, and lookups take neighbours.
import { TableUpkeep } from '../geometry/table-upkeep.ts'
import { DialBacks } from './dial-back.ts'
import { FailureDetector } from './failure-detector.ts'
import { Join } from './join.ts'
import { Matchmaker } from './matchmaker.ts'
import { ModeControl } from './mode.ts'
import { Neighbours } from './neighbours.ts'
import { Redialler } from './redialler.ts'
import { RememberedServers } from './remembered.ts'
import { Roster } from './roster.ts'
import { Sizing } from './sizing.ts'
import { Standing } from './standing.ts'
import type { Context } from '../context.ts'
import type { FindCoverWidely, FindCover } from '../geometry/cover.ts'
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
  redialler: Redialler
  remembered: RememberedServers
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

export function buildMembership (context: Context, below: Linked & Neighbourhood, findCover: FindCover, findCoverWidely: FindCoverWidely): Membership {
  const { links, ring, table, roster, neighbours, sizing, detector } = below
  const tableUpkeep = new TableUpkeep(context, table, links, findCover, findCoverWidely)
  const join = new Join(context, ring, links, roster, table, neighbours, sizing, findCover)
  const dialBacks = new DialBacks(context, links)
  const mode = new ModeControl(context, ring, links, roster, table, join, dialBacks)
  detector.failing.on(peer => tableUpkeep.doubt(peer))
  for (const upheaval of [detector.massiveFailure, join.merged]) {
    upheaval.on(() => {
      sizing.distrust()
      tableUpkeep.refreshAll()
    })
  }
  const redialler = new Redialler(context, { ...below, join })
  const remembered = new RememberedServers(context, ring, links.addressBook, roster)
  const standing = new Standing(context, below, roster, join, redialler)
  const matchmaker = new Matchmaker(context, ring, links, findCover)
  return { join, mode, redialler, remembered, standing, matchmaker, dialBacks }
}
