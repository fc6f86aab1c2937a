import { pointOf } from '../coding/key.ts'
import { isClaimed, mergeClaims } from '../host/claims.ts'
import { listZone } from '../network/listing.ts'
import { Refused, granted, isGranted, isLost } from '../network/refusal.ts'
import { firstPoint, pointAfter, zoneName } from '../zones/descriptor.ts'
import type { Context } from '../context.ts'
import type { Peers } from '../network/peers.ts'
import type { Claim, Descriptor, Reply } from '../wire/messages.ts'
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

/**
 * The stamp of this node's claim on a block, if it has one. A put leaves its claim in every lane, and any claim is in all but `parity` of them.
 * So one more than that is asked, and the rest only if some cannot tell.
 */
export async function ownStamp ({ terms }: Context, peers: Peers, errands: Errands, key: string, signal?: AbortSignal): Promise<number | undefined> {
  return await errands.run(pointOf(key), signal, async zone => {
    const { data, parity } = terms.charter
    const unasked = [...zone.hosts.keys()].sort((a, b) => Number(peers.isSilent(zone.hosts[a])) - Number(peers.isSilent(zone.hosts[b])))
    const ask = async (lanes: number[]): Promise<Reply[]> =>
      await Promise.all(lanes.map(async lane => await peers.ask(zone.hosts[lane], { zone, lane, read: { key, peek: true } })))
    const replies = await ask(unasked.splice(0, parity + 1))
    if (!replies.every(isGranted)) replies.push(...await ask(unasked))
    const claims = replies.flatMap(({ entries }) => entries[0]?.claims ?? []).filter(({ released }) => !released)
    if (claims.length > 0) return Math.max(...claims.map(({ stamp }) => stamp))
    const heard = replies.filter(isGranted).length
    if (heard >= Math.min(data, parity + 1)) return undefined
    for (const answer of replies) if (!isLost(answer)) granted(answer)
    throw new Refused('too-few-hosts', `Only ${heard} of the ${zone.hosts.length} hosts of zone ${zoneName(zone.prefix)} answer`)
  })
}

async function claimedIn (zone: Descriptor, { terms }: Context, peers: Peers): Promise<string[]> {
  const claims = new Map<string, Claim[]>()
  await listZone(peers, zone, { needed: terms.charter.data, own: true }, ({ entries }) => {
    for (const entry of entries) claims.set(entry.key, mergeClaims(claims.get(entry.key) ?? [], entry.claims))
  })
  return [...claims].filter(([, own]) => isClaimed(own)).map(([key]) => key)
}
