import { isClaimed, mergeClaims } from '../host/claims.ts'
import { listLane } from '../network/listing.ts'
import { Refused } from '../network/refusal.ts'
import { firstPoint, pointAfter, zoneName } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Claim, Descriptor } from '../wire/messages.ts'
import type { Errands } from './errand.ts'

/** The keys that this node claims, a zone at a time. */
export async function * ownKeys (context: Context, peers: Peers, errands: Errands, signal?: AbortSignal): AsyncGenerator<string> {
  for (let point: string | undefined = firstPoint(''); point !== undefined;) {
    const listed: { prefix: string, keys: string[] } | undefined = await errands.run(point, signal, async zone => ({ prefix: zone.prefix, keys: await claimedIn(zone, context, peers) }))
    if (listed === undefined) return
    yield * listed.keys
    point = pointAfter(listed.prefix)
  }
}

/** Any `data` lanes include one that has heard of each release. */
async function claimedIn (zone: Descriptor, { terms }: Context, peers: Peers): Promise<string[]> {
  const claims = new Map<string, Claim[]>()
  let listed = 0
  for (const [lane, host] of [...zone.hosts.entries()].sort(([, a], [, b]) => Number(peers.isSilent(a)) - Number(peers.isSilent(b)))) {
    if (listed >= terms.charter.data && peers.isSilent(host)) break
    try {
      for await (const page of listLane(peers, host, zone, lane, true)) {
        for (const entry of page) claims.set(entry.key, mergeClaims(claims.get(entry.key) ?? [], entry.claims))
      }
      listed++
    } catch (error) {
      if (!(error instanceof Refused) || (error.code !== 'silent' && error.code !== 'absent')) throw error
    }
  }
  if (listed < terms.charter.data) throw new Refused('too-few-hosts', `Only ${listed} of the ${zone.hosts.length} hosts of zone ${zoneName(zone.prefix)} answer`)
  return [...claims].filter(([, own]) => isClaimed(own)).map(([key]) => key)
}
