import { setTimeout as sleep } from 'node:timers/promises'
import { fromText, sameBytes } from '@shingle/overlay'
import { SeededRandom } from '@shingle/sim'
import { cidOf, cidsOf, hopsTo } from '../calls.ts'
import { timed, timingsOf } from '../statistics.ts'
import { NAMESPACE, VALUE_BYTES } from './participant.ts'
import { ROWS } from './plan.ts'
import type { Network } from './network.ts'
import type { Participant } from './participant.ts'
import type { Row, RowName, Rows } from './plan.ts'
import type { Sample, TimedCall } from '../statistics.ts'
import type { CID } from 'multiformats/cid'

const TIMED_JOINS = 5
const WARM_UP_MS_PER_SAMPLE = 200
const LOOKUPS_PER_KEY = 4
const BULK_TIMEOUT_MS = 600_000
/** After half go silent, calls start this far apart and do not wait for each other: all come before any repair is done. */
const SILENT_SPACING_MS = 400

interface Content {
  cid: CID
  provider: Participant
}

interface Entry {
  key: Uint8Array
  value: Uint8Array
  writer: Participant
}

/** The rows of the benchmark. Each draws on a random stream of its own, so it is the same work whichever others run. */
export class Workload {
  private contents: Content[] = []
  private entries: Entry[] = []

  constructor (private readonly network: Network) {}

  /** Grows the network. A timed join lasts from the first dial until the newcomer has found a provider. */
  async join (): Promise<Row> {
    const { network, network: { plan, meter } } = this
    const count = Math.min(TIMED_JOINS, plan.samples, plan.nodes - 2)
    await network.growTo(plan.nodes - count)
    const [cid, provider] = [cidOf(`join ${plan.seed}`), network.nodes[0]]
    await timed(provider.provide(cid))
    const newcomers: Participant[] = []
    while (newcomers.length < count) newcomers.push(await network.create())
    return await meter.measure(newcomers.map(node => async (options, stopClock) => {
      await network.join([node])
      return await node.firstProvider(cid, provider)(options, stopClock)
    }))
  }

  /** Every node searches once, which fills kad-dht's tables and opens its connections. Then the compiler gets its time. */
  async warmUp (): Promise<void> {
    const { nodes, atOnce, meter, plan } = this.network
    await sleep(1000 * plan.restSeconds)
    for (let i = 0; i < nodes.length; i += atOnce) {
      await Promise.all(nodes.slice(i, i + atOnce).map(node => timed(node.noProvider(cidOf(`warm ${node.name}`)))))
      await meter.quiet()
    }
    const random = this.randomFor('join')
    for (let i = 0, deadline = performance.now() + WARM_UP_MS_PER_SAMPLE * plan.samples; performance.now() < deadline; i++) {
      const content = { cid: cidOf(`warm ${plan.seed} ${i}`), provider: random.pick(nodes) }
      await timed(content.provider.provide(content.cid))
      for (let j = 0; j < LOOKUPS_PER_KEY; j++) await timed(this.lookUp(content, random))
      await timed(random.pick(nodes).noProvider(cidOf(`cold ${plan.seed} ${i}`)))
    }
    await meter.quiet()
  }

  async idle (): Promise<Row> {
    const { meter, plan: { idleSeconds, nodes } } = this.network
    const { bytes, cpuMs } = await meter.costOf(() => sleep(1000 * idleSeconds), idleSeconds * nodes)
    return { bytesPerNodeSecond: bytes, cpuMsPerNodeSecond: cpuMs }
  }

  async provide (): Promise<Row> {
    this.contents = this.draw('provide', (random, name) => ({ cid: cidOf(name), provider: random.pick(this.network.nodes) }))
    return await this.network.meter.measure(this.contents.map(({ cid, provider }) => provider.provide(cid)))
  }

  async firstProvider (): Promise<Row> {
    const random = this.randomFor('firstProvider')
    const lookups = Array.from({ length: LOOKUPS_PER_KEY }, () => this.contents).flat().map(content => ({ ...content, asker: this.otherThan(content.provider, random) }))
    const row = await this.network.meter.measure(lookups.map(({ asker, cid, provider }) => asker.firstProvider(cid, provider)))

    // Tracing a path costs time and bytes, so hops are counted in a second pass.
    const hops = await Promise.all(lookups.flatMap(({ asker: { shingle }, cid }) => shingle === undefined ? [] : [hopsTo(shingle, cid)]))
    return hops.length === 0 ? row : { ...row, meanHops: hops.reduce((sum, count) => sum + count, 0) / hops.length }
  }

  async absentKey (): Promise<Row> {
    return await this.network.meter.measure(this.draw('absentKey', (random, name) => random.pick(this.network.nodes).noProvider(cidOf(name))))
  }

  async findPeer (): Promise<Row | undefined> {
    const calls = this.draw('findPeer', random => random.sample(this.network.nodes, 2)).flatMap(([asker, sought]) => asker.findPeer?.(sought) ?? [])
    return calls.length === 0 ? undefined : await this.network.meter.measure(calls)
  }

  async put (): Promise<Row> {
    this.entries = this.draw('put', (random, name) => ({ key: fromText(`/${NAMESPACE}/${name}`), value: random.bytes(VALUE_BYTES), writer: random.pick(this.network.nodes) }))
    return await this.network.meter.measure(this.entries.map(({ key, value, writer }) => async options => {
      await writer.put(key, value, options)
      return true
    }))
  }

  async get (): Promise<Row> {
    const random = this.randomFor('get')
    return await this.network.meter.measure(this.entries.map(({ key, value, writer }): TimedCall => {
      const reader = this.otherThan(writer, random)
      return async options => sameBytes([await reader.get(key, options) ?? new Uint8Array()], [value])
    }))
  }

  /** From the call of `provide` on one node until a watcher on another hears of it. The others have no such thing. */
  async watch (): Promise<Row | undefined> {
    const { meter } = this.network
    const nodes = this.network.nodes.flatMap(({ shingle, id }) => shingle === undefined ? [] : [{ shingle, id }])
    if (nodes.length === 0) return undefined
    const samples: Sample[] = []
    for (const { cid, pair: [provider, watcher] } of this.draw('watch', (random, name) => ({ cid: cidOf(name), pair: random.sample(nodes, 2) }))) {
      const watching = new AbortController()
      const change = watcher.shingle.watchProviders(cid, { signal: watching.signal })[Symbol.asyncIterator]().next()
      await meter.quiet()
      samples.push(await timed(async (options, stopClock) => {
        options.signal.addEventListener('abort', () => watching.abort())
        const [{ done, value }] = await Promise.all([change.finally(stopClock), provider.shingle.provide(cid, options)])
        return done !== true && value.type === 'added' && value.id.toString() === provider.id
      }))
      watching.abort()
    }
    return timingsOf(samples)
  }

  /** Timed until the last copy is stored. Its success is that of lookups for some of the keys afterwards. */
  async bulk (): Promise<Row> {
    const { meter, nodes, plan } = this.network
    const random = this.randomFor('bulk')
    const provider = random.pick(nodes)
    const cids = [...cidsOf(`bulk ${plan.seed}`, plan.samples * provider.bulkKeysPerSample)]
    await meter.quiet()
    const startedAt = performance.now()
    const cost = await meter.costOf(async () => {
      await provider.provideAll(cids.values(), AbortSignal.timeout(BULK_TIMEOUT_MS))
      await meter.quiet()
    }, cids.length)
    const keysPerSecond = 1000 * cids.length / (performance.now() - startedAt)
    const { success } = await meter.measure(random.sample(cids, 5 + cids.length / 200).map(cid => this.lookUp({ cid, provider }, random)))
    return { samples: cids.length, success, keysPerSecond, ...cost }
  }

  async afterSilence (): Promise<Rows> {
    const { network, network: { plan } } = this
    const random = this.randomFor('firstProviderAfterSilence')
    network.silence(random.sample(network.nodes, Math.floor(plan.nodes / 2)))
    const series = [
      { name: 'firstProviderAfterSilence' as const, calls: this.contents.map(content => this.lookUp(content, random)) },
      { name: 'provideAfterSilence' as const, calls: this.draw('provideAfterSilence', (random, name) => random.pick(network.nodes).provide(cidOf(name))) }
    ].filter(({ name }) => plan.rows.includes(name))
    return Object.fromEntries(await Promise.all(series.map(async ({ name, calls }, turn) => {
      const samples = await Promise.all(calls.map((call, i) => sleep(SILENT_SPACING_MS * (i * series.length + turn)).then(() => timed(call))))
      return [name, timingsOf(samples)]
    })))
  }

  private lookUp ({ cid, provider }: Content, random: SeededRandom): TimedCall {
    return this.otherThan(provider, random).firstProvider(cid, provider)
  }

  private otherThan (node: Participant, random: SeededRandom): Participant {
    return random.pick(this.network.nodes.filter(other => other !== node))
  }

  private draw<T> (row: RowName, make: (random: SeededRandom, name: string) => T): T[] {
    const { seed, samples } = this.network.plan
    const random = this.randomFor(row)
    return Array.from({ length: samples }, (_, i) => make(random, `${row}-${seed}-${i}`))
  }

  private randomFor (row: RowName): SeededRandom {
    return new SeededRandom((this.network.plan.seed + 1) * ROWS.length + ROWS.indexOf(row))
  }
}
