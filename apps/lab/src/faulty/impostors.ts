import { distance, positionOf, wrap } from '@shingle/overlay'
import { Attester, INDEXES, lowerBound, subjectOf } from '@shingle/overlay/internals'
import { StandInSigner, realSigner } from '@shingle/sim'
import type { Signer } from '@shingle/overlay'
import type { Answer, Query } from '@shingle/overlay/internals'
import type { SeededRandom, SimNode } from '@shingle/sim'

/** Of each kind, which is enough to pass for any cover among 10,000 servers. */
const KEYS = 128

export interface Impostor {
  signer: Signer
  index: number
  position: number
}

/** Keys at whichever of their positions suits: the liars' own, and others that never connect. */
export class Impostors {
  private readonly positions: number[]

  private constructor (private readonly all: Impostor[]) {
    this.positions = all.map(({ position }) => position)
  }

  static async of (liars: readonly SimNode[], random: SeededRandom): Promise<Impostors> {
    const signers = [...liars.slice(0, KEYS).map(({ signer }) => signer), ...await newKeys(KEYS, liars[0], random)]
    const all = signers.flatMap(signer => Array.from({ length: INDEXES }, (_, index) => ({ signer, index, position: positionOf(signer.id, index) ?? 0 })))
    return new Impostors(all.sort((a, b) => a.position - b.position))
  }

  /** As many as a cover has members, spread over its span as they would be. */
  coverOf (point: number, { reach, replication }: { reach: number, replication: number }): Impostor[] {
    const cover = new Map<Signer, Impostor>()
    for (let place = 1; place <= replication; place++) {
      const from = lowerBound(this.positions, wrap(point - Math.floor(0.7 * reach * place / replication)))
      for (let at = from; at < from + KEYS && cover.size < place; at++) {
        const impostor = this.all[at % this.all.length]
        if (!cover.has(impostor.signer) && distance(impostor.position, point) < reach) cover.set(impostor.signer, impostor)
      }
    }
    return [...cover.values()]
  }
}

/** Of the kind that the node has. */
export async function newKeys (count: number, like: SimNode, random: SeededRandom): Promise<Signer[]> {
  const standsIn = like.signer instanceof StandInSigner
  return await Promise.all(Array.from({ length: count }, async () => standsIn ? new StandInSigner(random.bytes(32)) : await realSigner(random)))
}

export async function attestAs (impostors: readonly Impostor[], liar: SimNode, query: Query, verdict: Uint8Array): Promise<Answer['attestations']> {
  const { context } = liar.overlay.parts
  const { nonce } = query
  if (nonce === undefined) return []
  const subject = subjectOf(query)
  const contextOf = ({ signer, index }: Impostor): typeof context => ({ ...context, signer, self: Object.assign(Object.create(context.self), { id: signer.id, index }) })
  return await Promise.all(impostors.map(impostor => new Attester(contextOf(impostor)).attest(nonce, subject, verdict, false)))
}
