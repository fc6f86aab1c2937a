import { note, runChild } from '../child.ts'
import { Bystander } from './bystander.ts'
import { Fleet, SERVER, until } from './fleet.ts'
import type { FloodPlan, FloodTally } from './flooder.ts'
import type { Timings } from '../statistics.ts'

const HEAP_MB = 256

export interface FloodOptions {
  seconds: number
  seed: number
}

export interface FloodReport extends FloodOptions, FloodTally {
  heapLimitMB: number
  stayedUp: boolean
  peakMB?: number
  lookups: { atRest: Timings, meanwhile: Timings, medianRatio: number }
}

/** One loopback peer floods a daemon that this benchmark has started, while another goes on with its lookups. */
export async function flood ({ seconds, seed }: FloodOptions): Promise<FloodReport> {
  return await Fleet.run(async fleet => {
    note('starting a daemon')
    const daemon = await fleet.add({ ...SERVER, nodeFlags: [`--max-old-space-size=${HEAP_MB}`] })
    return await Bystander.run(fleet, daemon, async bystander => {
      const atRest = await bystander.atRest()
      note(`flooding for ${seconds} s`)
      const flooding = runChild<FloodPlan, FloodTally>(new URL('flooder', import.meta.url), { address: daemon.identity.addresses[0], seconds, seed })
      // The flooder takes a moment to start, and lookups in that time would flatter the result.
      await Promise.race([flooding, until('the flooder', async () => (await daemon.status()).clients === 2)])
      const meanwhile = await bystander.during(flooding)
      return {
        seconds,
        seed,
        heapLimitMB: HEAP_MB,
        stayedUp: daemon.process.running,
        peakMB: daemon.process.running ? daemon.process.peakMB : undefined,
        ...await flooding,
        lookups: { atRest, meanwhile, medianRatio: meanwhile.medianMs / atRest.medianMs }
      }
    })
  })
}
