// Which members of a topic to dial. Each member links to the next by rank, so together they form a ring, and to others at random, so paths are short.

export interface Candidate {
  /** How far after us it comes in the order of ranks. */
  rankAway: number
  /** For choosing at random, but alike each time. */
  lot: number
  /** A holder has found it alive, or we have a link to it. The rest may have been gone for hours. */
  isAlive: boolean
  /** `resting`: its last dial failed, and the next is not due. */
  state: 'linked' | 'dialling' | 'ready' | 'resting'
}

/** The nearest after us of those that may be reached. */
export function nextOf<T extends Candidate> (candidates: T[]): T | undefined {
  return candidates.filter(({ state }) => state !== 'resting').sort((a, b) => a.rankAway - b.rankAway).at(0)
}

/** Dials to members that may be gone must not keep out those that are known to be there. */
export function toDial<T extends Candidate> (candidates: T[], maxPeers: number): T[] {
  const pick = (among: T[]): T[] => {
    const room = maxPeers - among.filter(({ state }) => state === 'linked' || state === 'dialling').length
    const next = [nextOf(among)].filter((one): one is T => one?.state === 'ready')
    const others = among.filter(one => one.state === 'ready' && !next.includes(one)).sort((a, b) => a.lot - b.lot)
    return [...next, ...others.slice(0, Math.max(0, room - next.length))]
  }
  const alive = pick(candidates.filter(({ isAlive }) => isAlive))
  return alive.length > 0 ? alive : pick(candidates)
}
