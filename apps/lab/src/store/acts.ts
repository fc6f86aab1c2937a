import { hours, minutes, seconds } from '@shingle/sim'
import type { Member } from './cluster.ts'
import type { FaultyDisk } from './faulty-disk.ts'
import type { Site } from './site.ts'

export interface Act {
  /**
   * `loss`: it may destroy what its hosts hold, so no more of them than the coding has parity are given to such acts at once.
   * `outage`: it destroys nothing, and may strike every host. `alone`: it takes all hosts, and a step of its own.
   */
  harm: 'loss' | 'outage' | 'alone'
  run(site: Site, hosts: Member[]): Promise<void>
}

const each = (work: (site: Site, host: Member) => Promise<void>): Act['run'] => async (site, hosts) => {
  await Promise.all(hosts.map(async host => await work(site, host)))
}

const someDisks = ({ random }: Site): Array<'records' | 'fragments'> => random.pick([['records'], ['fragments'], ['records', 'fragments'], ['records', 'fragments']])

const somePaths = ({ random }: Site, disk: FaultyDisk): string[] => random.sample(disk.paths(), random.pick([1, 3, 1000]))

async function whileOff (site: Site, host: Member, work: () => void = () => {}): Promise<void> {
  site.cluster.crash(host)
  await site.aWhile()
  work()
  await site.start(host)
}

/** The fault may outlast a restart or a power cut, and the host may be drained or restarted once it has passed. */
const diskTrouble = (set: (disk: FaultyDisk, isOn: boolean, site: Site) => void): Act['run'] => each(async (site, host) => {
  const disks = someDisks(site).map(name => host[name])
  for (const disk of disks) set(disk, true, site)
  await site.aWhile()
  const twist = site.random.pick(['none', 'none', 'restart', 'drain'])
  if (twist === 'restart') await whileOff(site, host)
  if (twist === 'drain') await host.node.drain().catch(error => site.expected(error))
  await site.aWhile()
  for (const disk of disks) set(disk, false, site)
  await site.aWhile()
  if (twist === 'none') return
  site.cluster.cutPower(host)
  await site.start(host)
})

/** Damage that the host does not hear of. It may be restarted afterwards. */
const quietDamage = (harm: (disk: FaultyDisk, path: string, site: Site) => void): Act['run'] => each(async (site, host) => {
  site.ledger.latent.add(host)
  site.harmed.add(host)
  for (const disk of someDisks(site).map(name => host[name])) for (const path of somePaths(site, disk)) harm(disk, path, site)
  if (site.random.below(2) === 0) await whileOff(site, host)
})

function retire (site: Site, host: Member): void {
  site.cluster.crash(host)
  site.hosts.delete(host)
  site.shelved.push(host)
}

/** What can happen to a store: faults first, and then what operators do. */
export const ACTS: Record<string, Act> = {
  crash: { harm: 'outage', run: each(whileOff) },

  'power-cut': {
    harm: 'outage',
    async run (site, hosts) {
      for (const host of hosts) site.cluster.cutPower(host)
      await each(whileOff)(site, hosts)
    }
  },

  partition: {
    harm: 'outage',
    async run (site, hosts) {
      for (const host of hosts) host.side = 1
      await site.aWhile()
      await site.aWhile()
      for (const host of hosts) host.side = 0
    }
  },

  full: { harm: 'outage', run: diskTrouble((disk, full, { random }) => { Object.assign(disk, { full, admitsFull: random.below(2) === 0 }) }) },

  'read-only': { harm: 'outage', run: diskTrouble((disk, readOnly) => { disk.readOnly = readOnly }) },

  'flipped-bit': { harm: 'loss', run: quietDamage((disk, path, { random }) => disk.flipBit(path, random)) },

  'read-error': { harm: 'loss', run: quietDamage((disk, path) => disk.unreadable.add(path)) },

  'no-descriptors': {
    harm: 'outage',
    run: each(async (site, host) => {
      const disks = someDisks(site).map(name => host[name])
      for (const disk of disks) disk.failsReads = true
      await site.aWhile()
      for (const disk of disks) disk.failsReads = false
    })
  },

  /** Under a running host. The folder comes back, stays empty, or gives way to a backup. An operator may drain the host meanwhile. */
  'vanished-folder': {
    harm: 'loss',
    run: each(async (site, host) => {
      const remount = host.fragments.unmount()
      await site.ledger.status(site.random.pick([...site.hosts].filter(other => other.process?.answer !== undefined))).catch(error => site.expected(error))
      if (site.random.below(3) === 0) await host.node.drain().then(async () => await site.restart(host), error => site.expected(error))
      await site.aWhile()
      const fate = site.random.pick(['back', 'gone', 'backup'])
      if (fate === 'back') remount()
      if (fate === 'backup') host.fragments.replace(site.backups.get(host)?.fragments)
      if (fate !== 'gone') site.ledger.latent.add(host)
    })
  },

  'clock-back': {
    harm: 'outage',
    async run (site, hosts) {
      const members = [...hosts, ...site.cluster.up().filter(({ options }) => options.capacity === undefined)]
      const backMs = site.random.pick([seconds(20), hours(5), hours(24 * 10)])
      for (const member of members) member.skewMs -= backMs
      await each(whileOff)(site, hosts)
      await site.aWhile()
      await site.aWhile()
      for (const member of members) member.skewMs += backMs
    }
  },

  /** A copy of a host runs beside it, and adds and removes files, until it is noticed and stops. What it took in goes with it. */
  clone: {
    harm: 'loss',
    run: each(async (site, host) => {
      const twin = await site.cluster.clone(host).catch(error => site.harmed.has(host) ? undefined : Promise.reject(error))
      if (twin === undefined) return
      const work = Promise.all([host, twin].flatMap(member => [site.filer.add(member), site.filer.remove(member)]))
      await site.wait(site.random.below(seconds(5)))
      site.cluster.crash(twin)
      await work
    })
  },

  death: {
    harm: 'loss',
    run: each(async (site, host) => {
      retire(site, host)
      await site.aWhile()
      await site.addHost()
    })
  },

  'swap-disk': { harm: 'loss', run: each(async (site, host) => await whileOff(site, host, () => someDisks(site).forEach(name => host[name].replace()))) },

  'restore-backup': {
    harm: 'loss',
    run: each(async (site, host) => await whileOff(site, host, () => {
      // The backup may have been taken with damage in it, or of a fragment that was being written.
      site.ledger.latent.add(host)
      for (const name of someDisks(site)) host[name].replace(site.backups.get(host)?.[name])
    }))
  },

  drain: {
    harm: 'outage',
    run: async (site, [host]) => {
      await site.addHost()
      const isDrained = await host.node.drain().then(() => true, error => site.expected(error))
      if (isDrained !== true) return
      retire(site, host)
      host.records.replace()
      host.fragments.replace()
    }
  },

  /** A host that was given up for dead, or drained, is switched on again with whatever it had. */
  comeback: {
    harm: 'outage',
    async run (site) {
      const host = site.shelved.shift()
      if (host === undefined) return
      await site.start(host)
      site.hosts.add(host)
    }
  },

  'off-for-40-days': {
    harm: 'outage',
    async run (site, hosts) {
      for (const host of hosts) site.cluster.crash(host)
      await site.wait(minutes(3))
      site.passDays(40)
      // Long enough for the rest to forget old releases.
      await site.wait(minutes(11))
      await each(whileOff)(site, hosts)
    }
  },

  'lose-every-index': {
    harm: 'alone',
    async run (site, hosts) {
      site.ledger.areRecordsLost = true
      for (const host of hosts) site.cluster.crash(host)
      await each(async (site, host) => await whileOff(site, host, () => host.records.replace()))(site, hosts)
    }
  },

  'join-stores': {
    harm: 'alone',
    async run (site) {
      const { random, ledger } = site
      const others: Member[] = []
      while (others.length < site.lanes) others.push(await site.addHost('large', 2))
      await site.wait(minutes(1))
      const theirs = []
      for (let count = random.pick([3, 20, 50]); count > 0; count--) theirs.push(await site.put(others[0]))
      site.passDays(random.pick([0, 40]))
      await site.wait(minutes(random.pick([0, 11])))
      for (const host of others) site.hosts.add(Object.assign(host, { side: 0 }))
      await others[0].node.meet(random.pick([...site.hosts].filter(host => !others.includes(host))).id)
      for (const block of theirs) if (block !== undefined) ledger.kept.add(block)
    }
  }
}
