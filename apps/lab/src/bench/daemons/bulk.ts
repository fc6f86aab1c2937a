import { SeededRandom } from '@shingle/sim'
import { note } from '../child.ts'
import { timingsOf } from '../statistics.ts'
import { Bystander } from './bystander.ts'
import { CLIENT, Fleet, SERVER, until } from './fleet.ts'
import type { Sample, Timings } from '../statistics.ts'

const CHECKED_KEYS = 500

export interface BulkOptions {
  keys: number
  holders: number
  seed: number
}

export interface BulkReport extends BulkOptions {
  /** Until every holder has every key. */
  seconds: number
  keysPerSecond: number
  /** The share of a sample of the keys that another peer then finds. */
  found: number
  provider: { peakMB: number, cpuSeconds: number }
  /** The largest figures of any holder. */
  holder: { peakMB: number, cpuSeconds: number }
  lookups: { atRest: Timings, meanwhile: Timings, p95Ratio: number }
}

/** One daemon runs `shingle provide --file`. The holders are so few that each stores every key. */
export async function bulk ({ keys, holders: count, seed }: BulkOptions): Promise<BulkReport> {
  return await Fleet.run(async fleet => {
    note(`starting ${count + 1} daemons`)
    for (let i = 0; i < count; i++) await fleet.add(SERVER)
    const holders = [...fleet.daemons]
    const provider = await fleet.add(CLIENT)
    const list = await fleet.writeList(`bulk ${seed}`, keys)

    return await Bystander.run(fleet, provider, async bystander => {
      const atRest = await bystander.atRest()
      const held = async (): Promise<number> => Math.min(...await Promise.all(holders.map(async holder => (await holder.status()).records.held)))
      const heldBefore = await held()
      const cpuBefore = fleet.daemons.map(daemon => daemon.process.cpuMs)
      note(`providing ${keys} keys`)
      const startedAt = performance.now()
      const meanwhile = await bystander.during(provider.provide(list).then(() => until('the last copies', async () => await held() >= heldBefore + keys)))
      const seconds = (performance.now() - startedAt) / 1000
      const cpuSeconds = fleet.daemons.map((daemon, i) => (daemon.process.cpuMs - cpuBefore[i]) / 1000)

      const random = new SeededRandom(seed)
      const checks: Sample[] = []
      while (checks.length < CHECKED_KEYS) checks.push(await bystander.lookUp(`bulk ${seed} ${random.below(keys)}`))
      return {
        keys,
        holders: count,
        seed,
        seconds,
        keysPerSecond: keys / seconds,
        found: timingsOf(checks).success,
        provider: { peakMB: provider.process.peakMB, cpuSeconds: cpuSeconds[count] },
        holder: { peakMB: Math.max(...holders.map(holder => holder.process.peakMB)), cpuSeconds: Math.max(...cpuSeconds.slice(0, count)) },
        lookups: { atRest, meanwhile, p95Ratio: meanwhile.p95Ms / atRest.p95Ms }
      }
    })
  })
}
