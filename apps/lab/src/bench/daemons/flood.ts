import { note, runChild } from '../child.ts'
import { Bystander } from './bystander.ts'
import { Fleet, SERVER, until } from './fleet.ts'
import type { Daemon } from './fleet.ts'
import type { FloodPlan, FloodTally, RequestKind } from './flooder.ts'
import type { Timings } from '../statistics.ts'

const HEAP_MB = 256
const TIMED_KINDS: RequestKind[] = ['lookup', 'polledLookup', 'batch', 'forgedBatch']
const REQUESTS_PER_KIND = 500

export interface FloodOptions {
  servers: number
  seconds: number
  seed: number
}

/** Of all servers but the flooded one, together. */
interface Work {
  cpuMs: number
  bytesReceived: number
}

export interface FloodReport extends FloodOptions, FloodTally {
  heapLimitMB: number
  stayedUp: boolean
  peakMB?: number
  lookups: { atRest: Timings, meanwhile: Timings, medianRatio: number }
  othersWorkPerRequest: Record<string, Work>
}

const flooder = (plan: FloodPlan): Promise<FloodTally> => runChild<FloodPlan, FloodTally>(new URL('flooder', import.meta.url), plan)

async function workOf (daemons: Daemon[]): Promise<Work> {
  const pages = await Promise.all(daemons.map(async daemon => await (await daemon.get('/metrics')).text()))
  const received = pages.map(page => Number(/^libp2p_data_transfer_bytes_total\{protocol="global received"\} (\S+)/m.exec(page)?.[1]))
  return { cpuMs: daemons.reduce((sum, { process }) => sum + process.cpuMs, 0), bytesReceived: received.reduce((a, b) => a + b, 0) }
}

/** One loopback peer floods one server of a network that this benchmark has started, while a client goes on with its lookups through that server. */
export async function flood ({ servers, seconds, seed }: FloodOptions): Promise<FloodReport> {
  return await Fleet.run(async fleet => {
    note(`starting ${servers} daemons`)
    const daemon = await fleet.add({ ...SERVER, nodeFlags: [`--max-old-space-size=${HEAP_MB}`] })
    while (fleet.daemons.length < servers) await fleet.add(SERVER)
    const [address] = daemon.identity.addresses
    const others = fleet.daemons.slice(1)
    const othersWorkPerRequest: Record<string, Work> = {}
    const measured = async (name: string, work: () => Promise<FloodTally>): Promise<FloodTally> => {
      const before = await workOf(others)
      const tally = await work()
      const after = await workOf(others)
      othersWorkPerRequest[name] = { cpuMs: (after.cpuMs - before.cpuMs) / tally.sent, bytesReceived: (after.bytesReceived - before.bytesReceived) / tally.sent }
      return tally
    }

    return await Bystander.run(fleet, daemon, async bystander => {
      const atRest = await bystander.atRest()
      for (const kind of TIMED_KINDS) {
        note(`one at a time: ${kind}`)
        await measured(kind, () => flooder({ address, seed, kind, count: REQUESTS_PER_KIND }))
      }
      await until('the flooder to leave', async () => (await daemon.status()).clients <= 1)
      note(`flooding for ${seconds} s`)
      const { clients } = await daemon.status()
      const flooding = measured('flood', () => flooder({ address, seconds, seed }))
      // The flooder takes a moment to start, and lookups in that time would flatter the result.
      await Promise.race([flooding, until('the flooder', async () => (await daemon.status()).clients > clients)])
      const meanwhile = await bystander.during(flooding)
      return {
        servers,
        seconds,
        seed,
        heapLimitMB: HEAP_MB,
        stayedUp: fleet.daemons.every(({ process }) => process.running),
        peakMB: daemon.process.running ? daemon.process.peakMB : undefined,
        ...await flooding,
        lookups: { atRest, meanwhile, medianRatio: meanwhile.medianMs / atRest.medianMs },
        othersWorkPerRequest
      }
    }, { onlyThroughFirst: true })
  })
}
