import { Semaphore, sameBytes } from '@shingle/overlay'
import { fewEnough, wellFormed } from './addresses.ts'
import { Allowance } from './allowance.ts'
import { Refusal } from './counts.ts'
import { KeptRecord } from './kept-record.ts'
import { KeyQueue } from './key-queue.ts'
import type { Addressed, Context } from './context.ts'
import type { Identities } from './identities.ts'
import type { PeerId } from '@libp2p/interface'

/** About what a record takes beside its key, and its value or addresses. */
const RECORD_BYTES = 512
const GUESSES = 10
const GUESSES_EACH_MS = 2000

/** A kad client, for as long as it is connected or has keys queued. */
export class Client {
  readonly id: string
  readonly queue: KeyQueue
  /** Its addresses, for whoever looks for the peer. */
  readonly peerRecord: KeptRecord
  /** For looking up keys that may be RSA peer ids, and are nearly always content. */
  readonly guesses: Allowance
  private readonly lookups: Semaphore
  private lookingUp = 0
  /** By protocol, since Kubo gives each of its two DHTs other addresses. */
  private readonly announced = new Map<string, { raw: Uint8Array[], addresses: Uint8Array[] }>()
  private addresses: Uint8Array[] = []

  constructor (
    private readonly context: Context,
    private readonly identities: Identities,
    readonly peerId: PeerId,
    private readonly allowance: Allowance,
    onResize: (change: number) => void
  ) {
    const { clock, config, overlay, run } = context
    const id = this.id = peerId.toString()
    this.queue = new KeyQueue(context, () => this.addressed, onResize)
    this.guesses = new Allowance(clock, GUESSES, GUESSES_EACH_MS)
    this.lookups = new Semaphore(config.limits.lookups)
    this.peerRecord = new KeptRecord(context, () => this.addresses, async addresses => {
      this.charge(...addresses)
      await run(call => overlay.vouchForPeer({ id, addresses }, call))
    })
    this.readdress()
  }

  get addressed (): Addressed {
    return { id: this.id, addresses: this.addresses }
  }

  announce (protocol: string, raw: Uint8Array[]): void {
    const before = this.announced.get(protocol)
    if (raw.length === 0 || (before !== undefined && sameBytes(before.raw, raw))) return
    this.announced.set(protocol, { raw, addresses: wellFormed(raw) })
    this.readdress()
  }

  /** What it announced with earlier keys may be out of date. */
  identified (): void {
    this.announced.clear()
    this.readdress()
  }

  /** Throws unless it may have a record with these parts stored. */
  charge (...parts: Uint8Array[]): void {
    const bytes = parts.reduce((sum, { length }) => sum + length, RECORD_BYTES)
    if (!this.allowance.spend(bytes)) throw new Refusal('dailyBytes', `${this.id} has stored all that limits.dailyBytes allows`)
  }

  async inTurn<T> (work: () => Promise<T>): Promise<T> {
    const { counts, config } = this.context
    if (++this.lookingUp > config.limits.lookups) counts.add('slowed')
    return await this.lookups.run(work).finally(() => this.lookingUp--)
  }

  private readdress (): void {
    const announced = [...this.announced.values()].flatMap(({ addresses }) => addresses)
    const addresses = fewEnough([...this.identities.get(this.id)?.addresses ?? [], ...announced])
    if (addresses.length > 0) this.addresses = addresses
    this.peerRecord.review()
  }
}
