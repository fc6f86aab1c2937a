import { messageOf } from '../errors.ts'
import { MAX_ADDRESSES } from '../ring/self.ts'
import { BoundedMap } from '../util/bounded-map.ts'
import { shuffled, spread } from '../util/lists.ts'
import { Alarm, HOUR_MS, MINUTE_MS, SECOND_MS, inLull, jittered } from '../util/time.ts'
import { Remembered } from '../wire/messages.ts'
import type { FailureDetector } from './failure-detector.ts'
import type { Roster } from './roster.ts'
import type { Context } from '../context.ts'
import type { WaysIn } from '../links/ways-in.ts'
import type { RingView } from '../ring/ring-view.ts'
import type { Contact } from '../wire/messages.ts'

const STORE_KEY = '/state/peers'
const REMEMBERED = 32
const SAVE_SOON_MS = SECOND_MS
const SAVE_EVERY_MS = 10 * MINUTE_MS

const FIRST_RETRY_MS = SECOND_MS
/** These bound how long a healed partition stays apart. */
const SLOWEST_RETRY_MS = MINUTE_MS
const SLOWEST_RETRY_ALONE_MS = 10 * SECOND_MS
/** A peer that died by itself is tried a few times, in case it restarts. */
const RETRY_DELAYS_MS = [2 * SECOND_MS, 15 * SECOND_MS, 2 * MINUTE_MS, 20 * MINUTE_MS]
/** Peers lost all at once may be alive behind a cut, and are tried for this long. */
const CUT_OFF_FOR_MS = 7 * 24 * HOUR_MS

interface Lost {
  contact: Contact
  lostAt: number
  attempts: number
  /** It told us that it serves no longer. */
  hasLeft: boolean
}

type Loss = 'single' | 'cut-off'

/** A peer that falls silent with many others may be behind a cut. So may one of our last two, as too few are left to tell. */
export function lossOf ({ isSilent, inMassiveFailure, known }: { isSilent: boolean, inMassiveFailure: boolean, known: number }): Loss {
  return (isSilent && inMassiveFailure) || known <= 2 ? 'cut-off' : 'single'
}

/** The first server is saved at once, since a restart needs one. After that the list is saved soon only if it would double. */
export function saveDelayMs (known: number, saved: number): number {
  if (known === 1) return 0
  return Math.min(known, REMEMBERED) > 2 * saved ? SAVE_SOON_MS : SAVE_EVERY_MS
}

/**
 * Retries lost and remembered peers, which heals partitions and lets a node restart with no bootstrap list.
 * Always: a peer is in at most one of the two lists, and leaves it on coming back to the ring.
 */
export class LostPeers {
  private readonly cutOff = new BoundedMap<string, Lost>(64)
  private readonly single = new BoundedMap<string, Lost>(32)
  private readonly retryAlarm: Alarm
  private readonly saveAlarm: Alarm
  private retryMs = FIRST_RETRY_MS
  private savedCount = 0

  constructor (
    private readonly context: Context,
    private readonly ring: RingView,
    private readonly waysIn: WaysIn,
    roster: Roster,
    detector: FailureDetector,
    private readonly introduce: (contact: Contact) => Promise<boolean>
  ) {
    this.retryAlarm = new Alarm(context.clock, () => this.retry())
    this.saveAlarm = new Alarm(context.clock, () => context.lifetime.background(this.save()))
    roster.added.on(peer => {
      // Others lost in the same cut may be back too.
      if (this.cutOff.delete(peer.id)) this.retrySoon()
      this.single.delete(peer.id)
      if (peer.uses !== 0 || this.savedCount === 0) this.saveAlarm.set(saveDelayMs(ring.peers.length, this.savedCount))
    })
    roster.removing.on(peer => {
      if (!roster.isLoss(peer)) return
      // With nobody left, any of them may be the way back.
      if (ring.peers.length === 1) this.presumeCutOff(0)
      this.add(peer.contact, lossOf({ isSilent: peer.suspect, inMassiveFailure: detector.inMassiveFailure, known: ring.peers.length }), !peer.serving)
    })
    detector.massiveFailure.on(() => this.presumeCutOff(context.clock.elapsed() - MINUTE_MS))
  }

  /** The ids of the servers that went without a word, and may be going on without us. */
  get vanished (): string[] {
    return [...this.cutOff].filter(([, { hasLeft }]) => !hasLeft).map(([id]) => id)
  }

  async load (): Promise<void> {
    const stored = await this.context.store.get(STORE_KEY)
    try {
      for (const contact of stored === undefined ? [] : Remembered.decode(stored).contacts) this.add(contact, 'cut-off', false)
    } catch (error) {
      this.context.observer.warn(`ignoring the damaged list of remembered peers: ${messageOf(error)}`)
    }
    if (this.cutOff.size > 0) this.retryAlarm.set(0)
  }

  async save (): Promise<void> {
    const linked = spread(this.ring.peers.filter(peer => peer.uses !== 0 || this.ring.peers.length <= REMEMBERED), REMEMBERED).map(peer => peer.contact)
    if (linked.length === 0) return
    const contacts = [...linked, ...[...this.cutOff.values()].map(lost => lost.contact)]
      .slice(0, REMEMBERED)
      .map(contact => ({ ...contact, addresses: this.waysIn.addressesOf(contact).slice(0, MAX_ADDRESSES) }))
    this.savedCount = linked.length
    try {
      await this.context.store.write([{ key: STORE_KEY, value: Remembered.encode({ contacts }) }])
    } catch (error) {
      this.context.observer.warn(`cannot save the list of peers: ${messageOf(error)}`)
    }
  }

  private add (contact: Contact, loss: Loss, hasLeft: boolean): void {
    const kept = loss === 'cut-off' ? this.cutOff : this.single
    this.single.delete(contact.id)
    kept.set(contact.id, { contact, lostAt: this.context.clock.elapsed(), attempts: 0, hasLeft })
    if (loss === 'cut-off') this.retrySoon()
    else this.retryAlarm.set(RETRY_DELAYS_MS[0])
  }

  private presumeCutOff (since: number): void {
    for (const { contact, lostAt, hasLeft } of [...this.single.values()]) {
      if (lostAt > since) this.add(contact, 'cut-off', hasLeft)
    }
  }

  private retrySoon (): void {
    this.retryMs = FIRST_RETRY_MS
    this.retryAlarm.set(jittered(this.context.random, FIRST_RETRY_MS))
  }

  private retry (): void {
    const { context, cutOff, single, retryAlarm } = this
    const now = context.clock.elapsed()
    const alone = this.ring.peers.length === 0
    const attempt = (lost: Lost): void => {
      lost.attempts++
      const introduce = (): Promise<boolean> => this.introduce(lost.contact)
      context.lifetime.background((alone ? introduce() : inLull(context.clock, introduce)).then(met => {
        // It came back as a client. If it serves again, it will find us.
        lost.hasLeft ||= met
        if (met && lost.attempts > RETRY_DELAYS_MS.length) cutOff.delete(lost.contact.id)
      }))
    }

    for (const [id, lost] of single) {
      if (lost.lostAt + RETRY_DELAYS_MS[lost.attempts] <= now) attempt(lost)
      if (lost.attempts === RETRY_DELAYS_MS.length) single.delete(id)
      else retryAlarm.set(Math.max(FIRST_RETRY_MS, lost.lostAt + RETRY_DELAYS_MS[lost.attempts] - now))
    }

    for (const [id, lost] of cutOff) {
      if (!alone && now - lost.lostAt > CUT_OFF_FOR_MS) cutOff.delete(id)
    }
    if (cutOff.size === 0) return
    const leastTried = shuffled(context.random, [...cutOff.values()]).sort((a, b) => a.attempts - b.attempts)
    for (const lost of leastTried.slice(0, alone ? 4 : 1)) attempt(lost)
    this.retryMs = Math.min(this.retryMs * 1.5, alone ? SLOWEST_RETRY_ALONE_MS : SLOWEST_RETRY_MS)
    retryAlarm.set(jittered(context.random, this.retryMs))
  }
}
