import { isKey, pointOf } from '../coding/key.ts'
import { MAX_BLOCK_BYTES } from '../settings.ts'
import { MAX_CLAIMS } from './peers.ts'
import { Refused, granted } from './refusal.ts'
import type { Descriptor, Entry } from '../wire/messages.ts'
import type { Peers } from './peers.ts'

export function checkEntry ({ key, length, claims }: Entry, prefix: string): void {
  if (!isKey(key) || !pointOf(key).startsWith(prefix) || length > MAX_BLOCK_BYTES || claims.length > MAX_CLAIMS) {
    throw new Refused('invalid', 'An entry is malformed, or lies outside its zone')
  }
}

/** The entries that `host` has in a lane, a page at a time. */
export async function * listLane (peers: Peers, host: string, zone: Descriptor, lane: number, own = false): AsyncGenerator<Entry[]> {
  for (let after = ''; ;) {
    const { entries, more } = granted(await peers.ask(host, { zone, lane, list: { after, own } }))
    for (const entry of entries) {
      checkEntry(entry, zone.prefix)
      if (entry.key <= after) throw new Refused('invalid', `Host ${host} lists its entries out of order`)
      after = entry.key
    }
    yield entries
    if (!more || entries.length === 0) return
  }
}
