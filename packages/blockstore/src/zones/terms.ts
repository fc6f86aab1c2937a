import { charterFault } from '../settings.ts'
import type { Settings } from '../settings.ts'
import type { Charter } from '../wire/messages.ts'

/** The store's charter, which a node takes from the first allowed peer that has one. */
export class Terms {
  founded: Charter | undefined
  /** What we would found a store with. */
  private planned: Charter

  constructor (private readonly settings: Settings) {
    this.planned = settings.preferred
  }

  get charter (): Charter {
    return this.founded ?? this.planned
  }

  get wish (): Charter | undefined {
    return this.founded === undefined ? { data: 0, parity: 0, slotSize: 0, ...this.settings.required } : undefined
  }

  /** Where our options leave it open, we found a store as its hosts are set up. */
  consider ({ data, parity, slotSize }: Charter): void {
    const planned = { ...this.planned, ...data > 0 ? { data, parity } : {}, ...slotSize > 0 ? { slotSize } : {}, ...this.settings.required }
    if (charterFault(planned) === undefined) this.planned = planned
  }

  /** Returns what is wrong with the charter, if it cannot be ours. */
  accept (theirs: Charter, whose: string): string | undefined {
    const ours = this.founded ?? { ...theirs, ...this.settings.required }
    if (ours.data !== theirs.data || ours.parity !== theirs.parity) {
      return `The coding is ${theirs.data}+${theirs.parity} ${whose}, but ${ours.data}+${ours.parity} here. It is fixed when a store is founded`
    }
    if (ours.slotSize !== theirs.slotSize) {
      return `The slot size is ${theirs.slotSize} ${whose}, but ${ours.slotSize} here. It is fixed when a store is founded`
    }
    const fault = this.founded === undefined ? charterFault(theirs) : undefined
    if (fault === undefined) this.founded = ours
    return fault
  }
}
