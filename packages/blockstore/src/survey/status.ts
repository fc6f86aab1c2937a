import { blockCost } from '../claims/claims.ts'
import { plainText } from '../wire/refusal.ts'
import { codingAdvice, guaranteedBytes } from '../placement/guarantee.ts'
import { RESERVE_REACHED, roomToWrite } from '../placement/reserve.ts'
import { freeSpace, utilization } from '../placement/slots.ts'
import { MAX_BLOCK_BYTES, laneCount, maxBlockSize } from '../settings.ts'
import { sum } from '../util/sum.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Room } from '../placement/reserve.ts'
import type { Coding } from '../settings.ts'
import type { Reading } from './survey.ts'
import type { Charter, Load } from '../wire/messages.ts'

export interface HostStatus {
  capacity: number
  used: number
  lanes: number
  slots: number
  draining: boolean
  /** Counted since the node started. */
  fragments: { copied: number, rebuilt: number, damaged: number }
  /** Fragments on disk that no entry names. They are kept until the other hosts have been asked. */
  strays: number
  /** The first 20 records that were found damaged at start. The other lanes supply what was in them. */
  damagedRecords: string[]
  /** Why its disk takes no writes. */
  trouble?: string
}

export interface Concern {
  host: string
  /**
   * `silent`: it does not answer. `failing`: its disk takes no writes. `incomplete`: it lacks a lane or fragments.
   * `unchecked`: what it holds has not been compared with the other lanes yet.
   */
  cause: 'silent' | 'failing' | 'incomplete' | 'unchecked'
}

export interface BlockstoreStatus {
  /** `safe` only if every lane has just shown that it is whole, and no file is damaged. `unknown` if there are no grounds for any of the others. */
  state: 'safe' | 'at-risk' | 'unreadable' | 'unknown'
  /** Set where this node is kept from the hosts, and so cannot tell how they are. */
  keptOut?: true
  /** How many more hosts are sure to be lost without a block becoming unreadable. */
  canLose: number
  /** Blocks with too few fragments on the hosts that answer. */
  unreadableBlocks: number
  /** Zones of which no lane can be reached. Their blocks are unreadable, and cannot be counted. */
  unreachableZones: number
  /** Listed files that were found to lack a block. */
  damagedFiles: number
  /** Pins that are not whole yet. The state says nothing of them. */
  unfinishedPins: number
  /** False if a write would fail now, as too few hosts take fragments or the store is full. `problem` says which. */
  writable: boolean
  /** The hosts that keep the store from being safe. */
  concerns: Concern[]
  /** When the hosts were asked, in milliseconds since 1970. */
  readAt: number
  /** False until the first block is put. The coding and slot size are then fixed. */
  founded: boolean
  coding: Coding
  slotSize: number
  maxBlockSize: number
  /** The hosts that answered, this one included. The figures below are theirs. */
  hosts: number
  /** Whether the store may have more hosts than the hundred that a node keeps track of. */
  sampled: boolean
  zones: number
  capacity: number
  /** In fragments, so parity counts. */
  used: number
  /** From 0 to 1. */
  utilization: number
  /** Lanes that have not shown that they are whole, on a disk that works. */
  lanesAtRisk: number
  /** The bytes of blocks that are sure to fit, with room left to rebuild lost hosts. */
  guaranteedFree: number
  /** What needs an operator's attention. */
  problem?: string
  /** This node's own part, if it hosts. */
  host?: HostStatus
}

export interface StoreHost {
  id: string
  /** Whether it answered just now. If not, the figures are the last that this node heard, or 0. */
  answers: boolean
  /** Left out if this node has not heard from it since it started. */
  lastHeardMs?: number
  capacity: number
  used: number
  lanes: number
  /** Why its disk takes no writes. */
  trouble?: string
}

/** What files are cut into. */
const USUAL_BLOCK_BYTES = 2 ** 20

/** Of the causes that a host may give, the gravest first. */
const CAUSES: Array<Concern['cause']> = ['silent', 'failing', 'incomplete', 'unchecked']

function troubleOf (load: Load | undefined, { slotSize }: Charter): string | undefined {
  if (load === undefined) return undefined
  if (load.trouble !== '') return plainText(load.trouble)
  const neededForAWrite = Math.min(load.capacity - load.used, slotSize, MAX_BLOCK_BYTES)
  return (load.room ?? Infinity) < neededForAWrite ? 'it is full, though its offer is not used up' : undefined
}

type Safety = Pick<BlockstoreStatus, 'state' | 'canLose' | 'unreadableBlocks' | 'unreachableZones' | 'damagedFiles' | 'lanesAtRisk' | 'concerns'>

export const CANNOT_TELL: Omit<Safety, 'damagedFiles' | 'lanesAtRisk'> & { keptOut: true } =
  { state: 'unknown', keptOut: true, canLose: 0, unreadableBlocks: 0, unreachableZones: 0, concerns: [] }

/** What is known to be wrong outranks what is not known. */
export function stateOf ({ isLost, isShort, isUnsure }: { isLost: boolean, isShort: boolean, isUnsure: boolean }): BlockstoreStatus['state'] {
  if (isLost) return 'unreadable'
  if (isShort) return 'at-risk'
  return isUnsure ? 'unknown' : 'safe'
}

/** Only the lanes that have the list of files count any. */
function mostReported ({ answers }: Pick<Reading, 'answers'>, count: 'damagedFiles' | 'unfinishedPins'): number {
  return [...answers.values()].flatMap(({ lanes }) => [...lanes.values()]).reduce((most, lane) => Math.max(most, lane[count]), 0)
}

/** "Safe" needs every lane of every zone to have shown that it is whole. */
export function safetyOf ({ zones, answers, ...reading }: Reading, coding: Coding, isSample: boolean): Safety {
  // An audit stays owed while any host is unsettled, so that host is the one to name.
  const unsettled = reading.unsettled.length > 0 ? reading.unsettled : [...answers].filter(([, { owesAudit }]) => owesAudit).map(([host]) => host)
  const damagedFiles = mostReported({ answers }, 'damagedFiles')
  const causes = new Map<string, Concern['cause']>(unsettled.map(host => [host, 'unchecked']))
  const blame = (host: string, cause: Concern['cause']): void => {
    const known = causes.get(host)
    if (known === undefined || CAUSES.indexOf(cause) < CAUSES.indexOf(known)) causes.set(host, cause)
  }
  for (const { zone, verdict } of zones) {
    verdict?.lanes.forEach((state, lane) => {
      const host = zone?.hosts[lane] ?? ''
      if (state !== 'whole') blame(host, (answers.get(host)?.load?.trouble ?? '') === '' ? state : 'failing')
    })
  }
  const verdicts = zones.flatMap(({ verdict }) => verdict ?? [])
  const states = verdicts.flatMap(({ lanes }) => lanes)
  const unfound = zones.length - verdicts.length
  const unreachableZones = (isSample ? 0 : unfound) + verdicts.filter(({ isVacant }) => isVacant).length
  const unreadableBlocks = sum(verdicts.map(({ unreadable }) => unreadable))
  const isUnsure = zones.length === 0 || unfound > 0 || unsettled.length > 0 || states.includes('unchecked')
  const isShort = states.some(state => state !== 'whole' && state !== 'unchecked')
  const state = stateOf({ isLost: unreadableBlocks + unreachableZones + damagedFiles > 0, isShort, isUnsure })
  const fewest = verdicts.reduce((least, { fewest }) => Math.min(least, fewest), laneCount(coding))
  return {
    state,
    canLose: isUnsure || damagedFiles > 0 ? 0 : Math.max(0, fewest - coding.data),
    unreadableBlocks,
    unreachableZones,
    damagedFiles,
    // Scripts wait for this to be 0, so doubt must show in it too.
    lanesAtRisk: Math.max(unsettled.length, states.filter(state => state !== 'whole').length + unfound * laneCount(coding)),
    concerns: [...causes].map(([host, cause]) => ({ host, cause })).sort((a, b) => a.host < b.host ? -1 : 1)
  }
}

export function statusOf (reading: Reading, context: Context<'ports' | 'settings' | 'terms'>, peers: Peers): BlockstoreStatus {
  const { terms: { charter, founded }, settings } = context
  const loads = [...reading.answers.values()].flatMap(({ load }) => load ?? [])
  const sampled = peers.transferSet.mayBePartial
  const [ailing] = hostsOf(reading, context, peers).filter(host => host.answers && host.trouble !== undefined)
  const ailment = ailing && `Host ${ailing.id} cannot write to its disk: ${ailing.trouble}`
  const room = roomToWrite(loads, charter, peers.isOperator(context.ports.id))
  const obstacle = whyNoWrites(reading, context, room, ailment)
  const safety = safetyOf(reading, charter, sampled)
  // A store that shuts out one of its own hosts is short of that host. One that this node hears nothing from may be well.
  const isKeptOut = reading.shut.size > 0 && [...reading.answers.keys()].every(host => host === context.ports.id)
  return {
    ...safety,
    ...isKeptOut && CANNOT_TELL,
    unfinishedPins: mostReported(reading, 'unfinishedPins'),
    writable: obstacle === undefined,
    readAt: reading.at,
    founded: founded !== undefined,
    coding: { data: charter.data, parity: charter.parity },
    slotSize: charter.slotSize,
    maxBlockSize: maxBlockSize(charter),
    hosts: loads.length,
    sampled,
    zones: reading.zones.filter(({ verdict }) => verdict !== undefined).length,
    capacity: sum(loads.map(load => load.capacity)),
    used: sum(loads.map(load => load.used)),
    utilization: utilization(loads),
    guaranteedFree: Math.max(0, Math.min(guaranteedBytes(loads, charter, settings), Math.floor(room.sure * charter.data / laneCount(charter)))),
    problem: ownProblem(context) ?? peers.mismatches.current ?? [...reading.shut.values()].at(0) ?? obstacle ?? ailment
  }
}

/** The hosts that answered, and those that did not but have a lane. */
export function hostsOf ({ answers, zones }: Reading, { terms, ports }: Context<'ports' | 'settings' | 'terms'>, peers: Peers): StoreHost[] {
  const named = new Map<string, number>()
  for (const host of zones.flatMap(({ zone }) => zone?.hosts ?? [])) named.set(host, (named.get(host) ?? 0) + 1)
  const ids = new Set([...[...answers].filter(([, { load }]) => load !== undefined).map(([id]) => id), ...named.keys()])
  return [...ids].sort().map(id => {
    const load = peers.lastLoad(id)
    const unheardMs = id === ports.id ? 0 : Math.round(peers.unheardForMs(id))
    return {
      id,
      answers: answers.has(id),
      lastHeardMs: unheardMs === Infinity ? undefined : unheardMs,
      capacity: load?.capacity ?? 0,
      used: load?.used ?? 0,
      lanes: (answers.has(id) ? load?.lanes : named.get(id)) ?? 0,
      trouble: troubleOf(load, terms.charter)
    }
  })
}

function ownProblem ({ terms: { charter }, settings: { capacity } }: Context<'ports' | 'settings' | 'terms'>): string | undefined {
  if (capacity === 0 || capacity >= charter.slotSize) return undefined
  return `This node's offer of ${capacity} bytes is less than one of the store's slots of ${charter.slotSize}, so it hosts nothing`
}

function whyNoWrites (
  { answers }: Reading,
  { terms, settings }: Context<'ports' | 'settings' | 'terms'>,
  { bytes, isReserving }: Room,
  ailment: string | undefined
): string | undefined {
  const { charter, founded } = terms
  const hosts = [...answers].flatMap(([id, { load }]) => load === undefined ? [] : [{ id, ...load }])
  const lanes = laneCount(charter)
  const taking = hosts.filter(({ slots }) => slots > 0)
  if (hosts.length < lanes && founded === undefined) return codingAdvice(hosts.length, charter)
  if (hosts.length < lanes) return `Only ${hosts.length} of the ${lanes} hosts that a write needs can be reached`
  if (taking.length < lanes) {
    const why = ailment ?? `Host ${hosts.find(({ slots }) => slots === 0)?.id} offers no space`
    return `Only ${taking.length} of the ${lanes} hosts that a write needs take fragments. ${why}`
  }
  const fragmentBytes = blockCost(Math.min(maxBlockSize(charter), USUAL_BLOCK_BYTES), charter)
  if (isReserving && bytes < lanes * fragmentBytes) return RESERVE_REACHED
  // A full host can pass a lane on only to one with a slot's worth of space.
  const canMakeRoom = taking.some(host => freeSpace(host) >= charter.slotSize) && utilization(hosts) < settings.threshold
  const isFull = bytes < lanes * fragmentBytes || (!canMakeRoom && taking.some(host => freeSpace(host) < fragmentBytes))
  return isFull ? ailment ?? 'The store is full. Add a host, or delete blocks' : undefined
}
