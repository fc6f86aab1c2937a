import type { SimNode } from './sim-node.ts'
import type { VirtualClock } from './virtual-clock.ts'
import type { Topic, TopicLink } from '@shingle/overlay'

const DIAL_MS = 500
const GIVE_UP_MS = 9000
/** As long as a real link takes to notice a silent peer. */
const SILENCE_MS = 45_000

/** Stands in for the streams that link a topic's members. Every dial to a running member succeeds. */
export class TopicLinks {
  dials = 0
  readonly topics = new Map<string, Topic>()
  /** The ids at the two ends of each open link, the dialler's first. */
  readonly pairs = new Set<[string, string]>()
  private readonly nodes = new Map<string, SimNode>()

  constructor (private readonly clock: VirtualClock, private readonly key: Uint8Array) {}

  async join (node: SimNode, maxPeers: number): Promise<Topic> {
    const topic = node.overlay.topic(this.key, { maxPeers, connect: async ({ id }) => await this.connect(node, id) })
    this.nodes.set(node.id, node)
    this.topics.set(node.id, topic)
    await node.call({}, call => topic.join(call))
    return topic
  }

  /** How many separate groups the running members form. */
  get groups (): number {
    const members = [...this.topics].filter(([id, topic]) => !topic.left.cancelled && this.nodes.get(id)?.ended.cancelled === false)
    const groupOf = new Map(members.map(([id]) => [id, [id]]))
    for (const ids of this.pairs) {
      const [one, other] = ids.map(id => groupOf.get(id))
      if (one === undefined || other === undefined || one === other) continue
      const [small, large] = one.length < other.length ? [one, other] : [other, one]
      for (const id of small) groupOf.set(id, large)
      large.push(...small)
    }
    return new Set(groupOf.values()).size
  }

  private async connect (from: SimNode, id: string): Promise<TopicLink | undefined> {
    const to = this.nodes.get(id)
    const isUp = (): boolean => to?.ended.cancelled === false && !from.ended.cancelled
    this.dials++
    await new Promise<void>(resolve => this.clock.after(isUp() ? DIAL_MS : GIVE_UP_MS, resolve))
    if (to === undefined || !isUp()) return undefined

    const pair: [string, string] = [from.id, id]
    const { promise: closed, resolve: close } = Promise.withResolvers<boolean>()
    if (this.topics.get(id)?.accept({ id: from.id, addresses: [] }, { closed, close }) !== true) return undefined
    this.pairs.add(pair)
    void closed.then(() => this.pairs.delete(pair))
    for (const { ended } of [from, to]) ended.on(() => this.clock.after(SILENCE_MS, () => close(false)))
    return { closed, close }
  }
}
