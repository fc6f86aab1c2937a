import { Presence } from '../records/presence.ts'
import { sameBytes } from '../util/bytes.ts'
import type { ProviderSet } from './provider-set.ts'
import type { FoundPeer } from './testimony.ts'

export type ProviderEvent = FoundPeer & { type: 'added' | 'removed' }

/**
 * What a watch has told its caller of a key's providers, and what it must tell next.
 * A provider that is gone is not shown, so a caller who keeps a list by `added` and `removed` has those that are there.
 */
export class WatchList {
  /** Rises with each change in who is held back. */
  version = 0
  hasBegun = false
  private readonly shown = new Map<string, FoundPeer>()
  /** Those that are gone, and those that were being sought when the watch began. */
  private readonly heldBack = new Map<string, 'gone' | 'sought'>()

  constructor (private readonly set: ProviderSet) {}

  get holdsBack (): boolean {
    return this.heldBack.size > 0
  }

  /** Takes in what the set has heard of presence. `confirm` gives those that are really gone, of some that the caller has been shown. */
  async review (confirm: (ids: string[]) => Promise<ReadonlySet<string>>): Promise<void> {
    const { set, shown, heldBack } = this
    const listed = set.listed()
    const doubted = listed.filter(id => shown.has(id) && set.presenceOf(id) === Presence.gone)
    const confirmed = doubted.length === 0 ? undefined : await confirm(doubted)
    for (const id of listed) {
      const [presence, before] = [set.presenceOf(id), heldBack.get(id)]
      if (presence === Presence.gone) {
        if (!shown.has(id) || confirmed?.has(id) === true) heldBack.set(id, 'gone')
      } else if (presence === Presence.sought) {
        // One that comes later has just written, and need not wait for its proof.
        if (!this.hasBegun) heldBack.set(id, 'sought')
      } else if (presence !== undefined && (presence !== Presence.unknown || before === 'sought')) {
        heldBack.delete(id)
      }
      if (heldBack.get(id) !== before) this.version++
    }
    for (const id of heldBack.keys()) if (set.records.get(id)?.withdrawn !== false) heldBack.delete(id)
    this.hasBegun = true
  }

  async * changes (): AsyncGenerator<ProviderEvent> {
    const { set, shown, heldBack } = this
    const listed = new Set(set.listed())
    for (const [id, provider] of [...shown]) {
      // One that has only expired here may have been renewed.
      const hasWithdrawn = !listed.has(id) && set.records.get(id)?.withdrawn !== false
      if (hasWithdrawn && shown.delete(id)) yield { ...provider, type: 'removed' }
      else if (heldBack.has(id) && shown.delete(id)) yield { ...provider, type: 'removed', alive: false }
    }
    for (const id of listed) {
      if (heldBack.has(id)) continue
      const { alive, ...provider } = await set.describe(id)
      const before = shown.get(id)
      shown.set(id, provider)
      const isAsBefore = before !== undefined && sameBytes(before.addresses, provider.addresses) && ('vouchedBy' in before) === ('vouchedBy' in provider)
      if (!isAsBefore) yield { ...provider, type: 'added', ...alive === true && { alive } }
    }
  }
}
