import { isClaimed, mergeClaims } from '../host/claims.ts'
import { listZone } from '../network/listing.ts'
import { firstPoint, pointAfter } from '../zones/descriptor.ts'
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

async function claimedIn (zone: Descriptor, { terms }: Context, peers: Peers): Promise<string[]> {
  const claims = new Map<string, Claim[]>()
  await listZone(peers, zone, { needed: terms.charter.data, own: true }, ({ entries }) => {
    for (const entry of entries) claims.set(entry.key, mergeClaims(claims.get(entry.key) ?? [], entry.claims))
  })
  return [...claims].filter(([, own]) => isClaimed(own)).map(([key]) => key)
}
