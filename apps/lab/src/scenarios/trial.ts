import { fromText, idBytes, sameBytes, toText } from '@shingle/overlay'
import { signedKey } from '@shingle/overlay/internals'
import { RingObserver, seconds } from '@shingle/sim'
import { INVENTED } from '../faulty/forgeries.ts'
import { mean } from '../statistics.ts'
import type { Progress } from './scenario.ts'
import type { Workload } from './workload.ts'
import type { Coalition } from '../faulty/coalition.ts'
import type { Verify } from '@shingle/overlay'
import type { SignedRecord } from '@shingle/overlay/internals'
import type { SimNode, Simulation } from '@shingle/sim'

const AT_ONCE = 250
/** From a write's acknowledgement to our look at its holders. */
const HELD_WITHIN_MS = seconds(10)
const WATCHED_MS = seconds(70)
/** One signed value in so many is padded to this size, since large writes travel differently. */
const LARGE_VALUES = 4
const LARGE_BYTES = 4096

interface Written {
  kind: 'provider' | 'peer' | 'value'
  bytes: Uint8Array
  passes(record: SignedRecord): boolean
}

interface Authored {
  author: SimNode
  key: Uint8Array
}

const textOf = (value: Uint8Array | undefined): string => toText(value ?? Uint8Array.of()).trim()
const shareOf = (outcomes: boolean[]): number => mean(outcomes.map(Number))

/** Honest nodes write records of every kind among liars, and other honest nodes read them. Reads count only where the write was acknowledged. */
export class Trial {
  readonly acknowledged: boolean[] = []
  /** For each acknowledged write, whether every honest member of its cover came to hold it. */
  readonly held: boolean[] = []
  /** The mean for each kind of read. */
  readonly messages: Record<string, number> = {}
  forgedAccepted = 0
  private unchecked: Written[] = []
  private readonly honest: SimNode[]

  constructor (
    private readonly simulation: Simulation,
    private readonly workload: Workload,
    private readonly coalition: Coalition,
    private readonly options: { verify: Verify },
    private readonly progress: Progress
  ) {
    this.honest = simulation.nodes.filter(({ id }) => !coalition.has(id))
  }

  async providers (count: number): Promise<{ providersFound: number }> {
    const provided = await this.writing('providing', count, async author => {
      const key = this.workload.newKey()
      return await this.provide(author, key) ? key : undefined
    })
    const found = await this.reading('providers', provided, async (reader, author, key) => {
      const ids = await reader.findProviders(key, this.options).catch(() => [] as string[])
      this.forgedAccepted += ids.filter(id => id !== author.id && !this.coalition.has(id)).length
      return ids.includes(author.id)
    })
    return { providersFound: shareOf(found) }
  }

  async withdrawals (count: number): Promise<{ withdrawnShown: number }> {
    const withdrawn = await this.writing('withdrawing', count, async author => {
      const bytes = this.workload.newKey()
      await author.provide(bytes).catch(() => {})
      return await this.noted(author.withdraw(bytes), { kind: 'provider', bytes, passes: record => record.author === author.id && record.withdrawn }) ? bytes : undefined
    })
    const shown = await this.reading('withdrawn', withdrawn, (reader, author, key) =>
      reader.findProviders(key, this.options).then(ids => ids.includes(author.id), () => false))
    return { withdrawnShown: shareOf(shown) }
  }

  async signedValues (count: number): Promise<{ signedValuesFound: number }> {
    const published = await this.writing('publishing', count, async (author, i) => {
      const key = signedKey(author.id, String(i))
      await author.put(key, fromText('old')).catch(() => {})
      return await this.put(author, key, 'new'.padEnd(i % LARGE_VALUES === 0 ? LARGE_BYTES : 0)) ? key : undefined
    })
    const values = await this.reading('signedValue', published, (reader, _author, key) => this.get(reader, key))
    this.forgedAccepted += values.filter(value => value === INVENTED).length
    return { signedValuesFound: shareOf(values.map(value => value === 'new')) }
  }

  async votes (count: number): Promise<{ votedCorrect: number, votedWrong: number }> {
    const written = await this.writing('putting', count, async (author, i) => {
      const key = fromText(`/vote/${i}`)
      return await this.put(author, key, 'new') ? key : undefined
    })
    const values = await this.reading('votedValue', written, (reader, _author, key) => this.get(reader, key))
    return { votedCorrect: shareOf(values.map(value => value === 'new')), votedWrong: shareOf(values.map(value => value !== 'new' && value !== 'NoMajorityError')) }
  }

  /** Each peer changes its addresses twice, so that the liars have old ones to show. */
  async peers (count: number): Promise<{ peersFound: number }> {
    const movers = this.simulation.random.sample(this.honest, count)
    for (const name of ['old', 'new']) {
      for (const { host, overlay } of movers) {
        host.announced = [...host.announced, fromText(name)]
        overlay.addressesChanged()
      }
      await this.simulation.run(HELD_WITHIN_MS)
    }
    const found = await this.reading('peer', movers.map(author => ({ author, key: idBytes(author.id) ?? Uint8Array.of() })), async (reader, { id, host }) => {
      const { addresses = [] } = await reader.findPeer(id, { ...this.options, fresh: true }).catch(() => ({ addresses: undefined }))
      this.forgedAccepted += Number(addresses.some(address => toText(address) === INVENTED))
      return sameBytes(addresses, host.announced)
    })
    return { peersFound: shareOf(found) }
  }

  async watches (count: number): Promise<{ watchesTold: number }> {
    const { simulation, honest, options } = this
    const watched = Array.from({ length: count }, () => ({ author: simulation.random.pick(honest), key: this.workload.newKey(), isTold: false }))
    for (const watch of watched) {
      const reader = this.readerFor(watch.author)
      reader.call(options, async call => {
        for await (const { id } of reader.overlay.watchProviders(watch.key, call)) {
          watch.isTold = id === watch.author.id
          if (watch.isTold) break
        }
      }).catch(() => {})
    }
    await simulation.run(seconds(5))
    const provided = await simulation.settle(Promise.all(watched.map(({ author, key }) => author.provide(key).then(() => true, () => false))))
    await simulation.run(WATCHED_MS)
    return { watchesTold: shareOf(watched.filter((_, i) => provided[i]).map(({ isTold }) => isTold)) }
  }

  private provide (author: SimNode, bytes: Uint8Array): Promise<boolean> {
    return this.noted(author.provide(bytes), { kind: 'provider', bytes, passes: record => record.author === author.id })
  }

  private put (author: SimNode, bytes: Uint8Array, text: string): Promise<boolean> {
    return this.noted(author.put(bytes, fromText(text)), { kind: 'value', bytes, passes: ({ value }) => textOf(value) === 'new' })
  }

  /** The value, or the name of the error. */
  private get (reader: SimNode, key: Uint8Array): Promise<string> {
    return reader.get(key, this.options).then(textOf, (error: Error) => error.name)
  }

  private async noted (write: Promise<void>, written: Written): Promise<boolean> {
    const isAcknowledged = await write.then(() => true, () => false)
    this.acknowledged.push(isAcknowledged)
    if (isAcknowledged) this.unchecked.push(written)
    return isAcknowledged
  }

  private async writing (stage: string, count: number, write: (author: SimNode, i: number) => Promise<Uint8Array | undefined>): Promise<Authored[]> {
    const { simulation, honest } = this
    const authors = Array.from({ length: count }, () => simulation.random.pick(honest))
    const keys = await this.each(stage, authors, write, async () => {
      await simulation.run(HELD_WITHIN_MS)
      const observer = new RingObserver(honest)
      for (const written of this.unchecked) {
        const { holders, cover } = await observer.holdersOf(written, written.passes)
        this.held.push(cover > 0 && holders === cover)
      }
      this.unchecked = []
    })
    return authors.flatMap((author, i) => keys[i] === undefined ? [] : [{ author, key: keys[i] }])
  }

  private async reading<T> (kind: string, written: Authored[], read: (reader: SimNode, author: SimNode, key: Uint8Array) => Promise<T>): Promise<T[]> {
    const { traffic } = this.workload
    traffic.application = 0
    const results = await this.each(`reading: ${kind}`, written, ({ author, key }) => read(this.readerFor(author), author, key))
    this.messages[kind] = traffic.application / written.length
    return results
  }

  private async each<Item, T> (stage: string, items: Item[], work: (item: Item, i: number) => Promise<T>, between?: () => Promise<void>): Promise<T[]> {
    const results: T[] = []
    for (let done = 0; done < items.length; done += AT_ONCE) {
      this.progress(stage, done / items.length)
      results.push(...await this.simulation.settle(Promise.all(items.slice(done, done + AT_ONCE).map((item, i) => work(item, done + i)))))
      await between?.()
    }
    return results
  }

  private readerFor (author: SimNode): SimNode {
    const { honest } = this
    const at = this.simulation.random.below(honest.length)
    return honest[honest[at] === author ? (at + 1) % honest.length : at]
  }
}
