import { BoundedMap } from '@shingle/overlay'
import { outranks } from './descriptor.ts'
import type { Descriptor } from '../wire/messages.ts'

const MAX_REMEMBERED = 65_536

/**
 * The latest descriptors that this node has heard of. It is how a former host points onwards.
 * The descriptor that it gives for a point is replaced only by one that outranks it, or forgotten.
 */
export class ZoneMap {
  /** The length of the longest prefix heard of. */
  depth = 0
  private readonly remembered = new BoundedMap<string, Descriptor>(MAX_REMEMBERED)

  /** `hosted` gives the descriptors of our own lanes, which are never forgotten. `heard` is told of each latest one. */
  constructor (private readonly hosted: (prefix: string) => Descriptor | undefined, private readonly heard: (zone: Descriptor) => void) {}

  /** The zone that holds a point, or the whole of a prefix. */
  find (point: string): Descriptor | undefined {
    for (let length = Math.min(this.depth, point.length); length >= 0; length--) {
      const prefix = point.slice(0, length)
      const zone = this.remembered.get(prefix) ?? this.hosted(prefix)
      if (zone !== undefined) return zone
    }
    return undefined
  }

  learn (zone: Descriptor): void {
    this.depth = Math.max(this.depth, zone.prefix.length)
    const known = this.find(zone.prefix)
    const isNews = known === undefined || outranks(zone, known)
    if (isNews) this.remembered.set(zone.prefix, zone)
    // Also if it is not news, as a lane may have been made since under an earlier one.
    this.heard(isNews ? zone : known)
  }
}
