import { isClaimant } from '../claims/claimants.ts'
import { mergeEntries } from '../claims/claims.ts'
import { claimPosition, positionOf } from '../claims/position.ts'
import { isKey, pointOf } from '../coding/key.ts'
import { MAX_BLOCK_BYTES } from '../settings.ts'
import { zoneName } from '../zones/descriptor.ts'
import { PAGE_ROWS } from './peers.ts'
import { Refused, granted, isGranted, isLost, isRefused } from '../wire/refusal.ts'
import type { Claim, Descriptor, Entry, List, Reply } from '../wire/messages.ts'
import type { Peers } from './peers.ts'

/** A page of rows with notes this long still fits in a message. */
const MAX_NOTE_BYTES = 8192

const isClaim = ({ by, note = '' }: Claim): boolean => isClaimant(by) && Buffer.byteLength(note) <= MAX_NOTE_BYTES

export function checkEntry ({ key, length, claims }: Entry, prefix: string): void {
  if (!isKey(key) || !pointOf(key).startsWith(prefix) || length > MAX_BLOCK_BYTES || claims.length > PAGE_ROWS || !claims.every(isClaim)) {
    throw new Refused('invalid', 'An entry is malformed, or lies outside its zone')
  }
}

/** `next` is the position that the list goes on from, if it does. */
export type Page = Pick<Reply, 'entries' | 'lineage' | 'next'>

function pageIn (answer: Reply, zone: Descriptor, { from = '' }: List): Page {
  const { entries, next } = granted(answer)
  for (const entry of entries) checkEntry(entry, zone.prefix)
  if (next !== undefined && next <= from) throw new Refused('invalid', 'A host lists its entries out of order')
  return answer
}

/** The rows that `host` has in a lane, a page at a time. */
export async function * listLane (peers: Peers, host: string, zone: Descriptor, lane: number, query: List = {}): AsyncGenerator<Page> {
  for (let from: string | undefined = ''; from !== undefined;) {
    const list: List = { ...query, from }
    const page = pageIn(await peers.ask(host, { zone, lane, type: 'list', list }), zone, list)
    yield page
    from = page.next
  }
}

/** The part of the pages that all of them cover, with the claims of each block merged. */
function mergePages (pages: Page[]): Page {
  const [next] = pages.flatMap(page => page.next ?? []).sort() as Array<string | undefined>
  const merged = new Map<string, { position: string, entry?: Entry }>()
  for (const entry of pages.flatMap(page => page.entries)) {
    const block = merged.get(entry.key) ?? { position: positionOf(entry.key) }
    const claims = entry.claims.filter(({ by }) => next === undefined || claimPosition(block.position, by) < next)
    merged.set(entry.key, { ...block, entry: mergeEntries(block.entry, { ...entry, claims }) })
  }
  const entries = [...merged.values()].sort((a, b) => a.position < b.position ? -1 : 1).flatMap(({ entry }) => entry ?? [])
  for (const { claims } of entries) claims.sort((a, b) => a.by < b.by ? -1 : 1)
  return { entries, next, lineage: [...new Set(pages.flatMap(page => page.lineage))] }
}

/**
 * One page of what a zone's lanes know between them, of which `needed` must answer. As many as it takes to read
 * a block include one that has heard of each release, so a silent host is asked only if there are too few without it.
 */
export async function listZone (peers: Peers, zone: Descriptor, needed: number, list: List): Promise<Page> {
  const ask = async (lanes: number[]): Promise<Reply[]> => await Promise.all(lanes.map(async lane => await peers.ask(zone.hosts[lane], { zone, lane, type: 'list', list })))
  const silent = [...zone.hosts.keys()].filter(lane => peers.isSilent(zone.hosts[lane]))
  const replies = await ask([...zone.hosts.keys()].filter(lane => !silent.includes(lane)))
  if (replies.filter(isGranted).length < needed) replies.push(...await ask(silent))
  const pages = replies.filter(answer => !isLost(answer)).map(answer => pageIn(answer, zone, list))
  if (pages.length >= needed) return mergePages(pages)
  for (const answer of replies) if (isRefused(answer, 'unreadable')) granted(answer)
  throw new Refused('too-few-hosts', `Only ${pages.length} hosts of zone ${zoneName(zone.prefix)} answer, and it takes ${needed} to read it`)
}

/** Every page of it. */
export async function * listWholeZone (peers: Peers, zone: Descriptor, needed: number): AsyncGenerator<Page> {
  for (let from: string | undefined = ''; from !== undefined;) {
    const page: Page = await listZone(peers, zone, needed, { from })
    yield page
    from = page.next
  }
}
