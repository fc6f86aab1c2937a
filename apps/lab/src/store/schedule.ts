import { SeededRandom, hours, seconds } from '@shingle/sim'
import { ACTS } from './acts.ts'
import { Site } from './site.ts'
import type { Member } from './cluster.ts'

const CODINGS = [[1, 1], [1, 2], [2, 1], [2, 2], [3, 2], [4, 2]].map(([data, parity]) => ({ data, parity }))
const STEPS = 6
const WRITES_IN_A_STEP = 14
const PATIENCE_MS = hours(1)

/** One seeded run: faults and an operator's acts, a few at a time, while blocks and files are added and removed. The operator waits for "safe" between steps. */
export class StoreSchedule {
  readonly steps: string[] = []
  readonly site: Site
  /** No other store is joined that would make more. */
  private readonly maxHosts: number

  constructor (seed: number, { sync = true, maxHosts = 14 } = {}) {
    this.maxHosts = maxHosts
    this.site = new Site(seed, new SeededRandom(seed).pick(CODINGS), sync)
    this.steps.push(`${this.site.coding.data}+${this.site.coding.parity}`)
  }

  /** Returns the violations of the first step that has any. */
  async run (): Promise<string[]> {
    const { cluster } = this.site
    await cluster.clock.settle(this.story(), hours(100))
    for (const member of cluster.up()) cluster.crash(member)
    return this.violations()
  }

  private violations (): string[] {
    const { ledger, cluster } = this.site
    return [...ledger.violations, ...cluster.faults.map(fault => (fault as Error).stack ?? String(fault))]
  }

  private async story (): Promise<void> {
    const { site } = this
    const { random, ledger } = site
    while (site.hosts.size < site.lanes) await site.addHost()
    for (let spares = random.below(4); spares > 0; spares--) await site.addHost(random.pick(['large', 'small']))
    const client = await site.add()
    for (const block of [await site.put(client) ?? []].flat()) ledger.kept.add(block)
    for (let count = random.pick([2, 12, 30]); count > 0; count--) await this.write(client)
    await this.untilSafe(client)

    for (let step = 0; step < STEPS && this.violations().length === 0; step++) {
      for (const host of site.hosts) {
        if (!site.backups.has(host) || random.below(4) === 0) site.backups.set(host, { records: host.records.image(), fragments: host.fragments.image() })
      }
      await this.step(client)
      await this.aftershocks()
      await this.untilSafe(client)
      if (ledger.areRecordsLost) site.loseTraces()
      ledger.areRecordsLost = false
      await ledger.readBack()
      await site.filer.readBack()
      await this.untilSafe(client)
    }
  }

  private async step (client: Member): Promise<void> {
    const { site } = this
    const { random, ledger, coding } = site
    const mayJoin = site.hosts.size + site.lanes <= this.maxHosts
    const names = random.sample(Object.keys(ACTS), 1 + random.below(3)).filter(name => name !== 'join-stores' || mayJoin)
    const alone = names.find(name => ACTS[name].harm === 'alone')
    if (ledger.latent.size >= coding.parity || (ledger.latent.size > 0 && alone !== undefined)) {
      await site.findDamage()
      await this.untilSafe(client)
    }

    const free = random.sample([...site.hosts], site.hosts.size)
    let budget = coding.parity - ledger.latent.size
    const acts = (alone === undefined ? names : [alone]).flatMap(name => {
      const { harm, run } = ACTS[name]
      const most = harm === 'loss' ? budget : free.length
      const hosts = free.splice(0, harm === 'alone' ? most : random.pick([Math.min(1, most), most, random.below(most + 1)]))
      if (harm === 'loss') budget -= hosts.length
      return hosts.length === 0 ? [] : [{ name, hosts, run }]
    })
    this.steps.push(acts.map(({ name, hosts }) => `${name}(${hosts.map(({ id }) => id.replace('peer-', '')).join()})`).join('+'))

    let isOver = false
    const acting = Promise.all(acts.map(async ({ hosts, run }) => {
      // Into the middle of a write.
      const writing = Promise.all([this.write(client), this.write(this.anyNode(client))])
      await site.wait(random.below(60))
      if (random.below(4) === 0) await site.restart(client)
      await Promise.all([run(site, hosts), writing])
    })).finally(() => { isOver = true })
    const meanwhile = async (times: number, work: () => Promise<unknown>): Promise<void> => {
      for (let done = 0; done < times; done++) {
        await site.wait(random.below(random.pick([20, seconds(1), seconds(20)])))
        if (!isOver) await work()
      }
    }
    await Promise.all([
      acting,
      meanwhile(WRITES_IN_A_STEP, async () => await this.write(this.anyNode(client))),
      meanwhile(WRITES_IN_A_STEP, async () => await site.filer.peek(this.anyNode(client))),
      meanwhile(WRITES_IN_A_STEP, async () => await ledger.status(this.anyNode(client)).catch(error => site.expected(error)))
    ])
  }

  /** Power cuts in the middle of whatever the hosts are doing to recover. */
  private async aftershocks (): Promise<void> {
    const { site } = this
    const { cluster, random } = site
    for (let left = random.below(4); left > 0; left--) {
      const struck = Promise.withResolvers<Member>()
      let steps = random.below(random.pick([10, 100, 1000]))
      cluster.onStep = member => {
        if (!site.hosts.has(member) || steps-- > 0) return
        cluster.onStep = undefined
        cluster.cutPower(member)
        struck.resolve(member)
      }
      const host = await struck.promise
      await site.wait(random.below(seconds(2)))
      await site.start(host)
    }
  }

  private anyNode (client: Member): Member {
    const { random, hosts } = this.site
    return random.pick([client, random.pick([client, ...[...hosts].filter(host => host.process?.answer !== undefined)])])
  }

  private async write (writer: Member): Promise<void> {
    const { site } = this
    const { random, ledger } = site
    if (random.below(2) === 0) return await (random.below(3) === 0 ? site.filer.remove(writer) : site.filer.add(writer))
    const own = [...ledger.kept].filter(({ owner }) => owner.options.capacity === undefined)
    if (own.length > 3 && random.below(4) === 0) return await site.delete(random.pick(own))
    const block = await site.put(writer)
    if (block !== undefined) ledger.kept.add(block)
  }

  private async untilSafe (client: Member): Promise<void> {
    const { site } = this
    const { random, cluster: { clock } } = site
    const began = clock.elapsed()
    let isRepaired = false
    for (let pauseMs = 10; site.ledger.violations.length === 0; pauseMs = Math.min(2 * pauseMs, seconds(30))) {
      const asker = this.anyNode(client)
      const { state, hosts, concerns, unreadableBlocks, unreachableZones, damagedFiles } = await site.ledger.status(asker)
      if (state === 'safe' && hosts >= site.hosts.size) return
      // An old claim may have outlived every record of its release. Only the owner can tell that block from one that is lost.
      const unwanted = state === 'unreadable' ? [...site.ledger.untraceable].filter(block => !site.ledger.kept.has(block)) : []
      for (const { key, owner } of unwanted) await owner.process?.node.delete(key).catch(error => site.expected(error))
      if (damagedFiles > 0) await site.filer.removeUnwanted(random.pick([...site.hosts]))
      if (unreadableBlocks > 0 && site.hasLostTraces && clock.elapsed() - began > PATIENCE_MS / 2) await site.filer.removeLost(random.pick([...site.hosts]))
      // A host that cannot read its records is started again, and then does as its message says.
      const unread = [...site.hosts].filter(host => host.records.unreadable.size > 0 && concerns.some(concern => concern.host === host.id))
      if (clock.elapsed() - began > PATIENCE_MS / 8) for (const host of unread) await site.restart(host)
      // Where records are gone, only an operator can say that no more hosts will come back.
      const isLeftToUs = unreachableZones > 0 || [...site.hosts].some(host => (host.node.host.status()?.strays ?? 0) > 0)
      if (isLeftToUs && !isRepaired && clock.elapsed() - began > PATIENCE_MS / 4) isRepaired = await asker.node.repair().then(() => true)
      if (clock.elapsed() - began > PATIENCE_MS) {
        const causes = concerns.map(({ host, cause }) => `${host} ${cause}`).join(', ')
        const figures = `${hosts} of ${site.hosts.size} hosts, ${unreadableBlocks} blocks unreadable, ${damagedFiles} files damaged`
        site.ledger.violations.push(`After an hour ${asker.id} still says ${state}: ${figures}; ${causes}`)
      }
      await site.wait(pauseMs)
    }
  }
}
