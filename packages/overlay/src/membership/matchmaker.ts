import { shuffled } from '../util/lists.ts'
import { Alarm, MINUTE_MS, SECOND_MS, jittered } from '../util/time.ts'
import type { Context } from '../context.ts'
import type { FindCover } from '../geometry/cover.ts'
import type { Links } from '../links/links.ts'
import type { Peer } from '../ring/peer.ts'
import type { RingView } from '../ring/ring-view.ts'

const SERVERS_NAMED = 3
const SOON_MS = 2 * SECOND_MS
const REVIEW_MS = 2 * MINUTE_MS
/** Honest estimates of one network's size differ by less. */
const SIZES_APART = 2

/** A client cannot merge two networks itself. So if its servers turn out to be of different ones, it names each side to the other. */
export class Matchmaker {
  /** Servers that we met outside the overlay, and have yet to look up through another. */
  private readonly met = new Set<Peer>()
  private readonly alarm: Alarm
  private matching = false

  constructor (
    private readonly context: Context<'clock' | 'lifetime' | 'random' | 'self'>,
    private readonly ring: RingView,
    private readonly links: Links,
    private readonly findCover: FindCover
  ) {
    this.alarm = new Alarm(context.clock, () => context.lifetime.background(this.review()))
    links.greeted.on((peer, { introduction }) => {
      if (!introduction || !peer.onRing || context.self.serving || this.matching) return
      if (ring.peers.length > 1) this.met.add(peer)
      this.alarm.set(SOON_MS)
    })
    links.ended.on(peer => this.met.delete(peer))
  }

  private async review (): Promise<void> {
    const { ring, context: { self, random } } = this
    const met = [...this.met].slice(0, SERVERS_NAMED)
    this.met.clear()
    if (self.serving) return
    this.alarm.set(jittered(random, REVIEW_MS))
    const servers = shuffled(random, ring.peers.filter(peer => peer.responsive)).sort((a, b) => a.scale.size - b.scale.size)
    const [least, most] = [servers.at(0), servers.at(-1)]
    if (least !== undefined && most !== undefined && most.scale.size >= SIZES_APART * least.scale.size) await this.match(least, most)
    for (const peer of met) await this.match(peer, servers.findLast(other => !met.includes(other)) ?? servers.findLast(other => other !== peer))
  }

  private async match (server: Peer, other: Peer | undefined): Promise<void> {
    const { links, context: { self } } = this
    if (other === undefined) return
    const cover = (await this.findCover(server.position, other)).map(({ contact }) => contact)
    if (self.serving || cover.length === 0 || cover.some(({ id }) => id === server.id)) return
    this.matching = true
    const greetings = [links.greet(server, true, cover.slice(0, SERVERS_NAMED)), links.greet(other, true, [server.contact])]
    await Promise.all(greetings).finally(() => { this.matching = false })
  }
}
