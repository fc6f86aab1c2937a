import { isKey, pointOf } from '../coding/key.ts'
import { MAX_BLOCK_BYTES } from '../settings.ts'
import { zoneName } from '../zones/descriptor.ts'
import { MAX_CLAIMS } from './peers.ts'
import { Refused, granted, isRefusal } from './refusal.ts'
import type { Descriptor, Entry, Reply } from '../wire/messages.ts'
import type { Peers } from './peers.ts'

export function checkEntry ({ key, length, claims }: Entry, prefix: string): void {
  if (!isKey(key) || !pointOf(key).startsWith(prefix) || length > MAX_BLOCK_BYTES || claims.length > MAX_CLAIMS) {
    throw new Refused('invalid', 'An entry is malformed, or lies outside its zone')
  }
}

/** The first page has the lane's lineage. */
export type Page = Pick<Reply, 'entries' | 'lineage'>

/** The entries that `host` has in a lane, a page at a time. */
export async function * listLane (peers: Peers, host: string, zone: Descriptor, lane: number, { own = false, raw = false } = {}): AsyncGenerator<Page> {
  for (let after = ''; ;) {
    const { entries, lineage, more } = granted(await peers.ask(host, { zone, lane, list: { after, own, raw } }))
    for (const entry of entries) {
      checkEntry(entry, zone.prefix)
      if (entry.key <= after) throw new Refused('invalid', `Host ${host} lists its entries out of order`)
      after = entry.key
    }
    yield { entries, lineage }
    if (!more || entries.length === 0) return
  }
}

/**
 * Lists the lanes of a zone that answer, which must be `needed` or more. As many as it takes to read
 * a block include one that has heard of each release, so after those a silent host is not waited for.
 */
export async function listZone (
  peers: Peers, zone: Descriptor, { needed, skip, own }: { needed: number, skip?: number, own?: boolean }, onPage: (page: Page) => void | Promise<void>
): Promise<void> {
  const lanes = [...zone.hosts.entries()].filter(([lane]) => lane !== skip).sort(([, a], [, b]) => Number(peers.isSilent(a)) - Number(peers.isSilent(b)))
  let listed = 0
  for (const [lane, host] of lanes) {
    if (listed >= needed && peers.isSilent(host)) continue
    try {
      for await (const page of listLane(peers, host, zone, lane, { own })) await onPage(page)
      listed++
    } catch (error) {
      if (!isRefusal(error, 'silent', 'absent')) throw error
    }
  }
  if (listed < needed) throw new Refused('too-few-hosts', `Only ${listed} hosts of zone ${zoneName(zone.prefix)} answer, and it takes ${needed} to read it`)
}
