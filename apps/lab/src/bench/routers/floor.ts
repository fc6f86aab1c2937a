// A checked lookup on libp2p with no router: one request on a kept stream, and one signature check.
import { setTimeout as sleep } from 'node:timers/promises'
import { serveParent } from '../child.ts'
import { createHost, keyOf } from '../host.ts'
import { timed, timingsOf } from '../statistics.ts'
import { LOOPBACK_QUIET_MS } from './meter.ts'
import type { Plan } from './plan.ts'
import type { Sample, TimedCall, Timings } from '../statistics.ts'

const PROTOCOL = '/shingle/bench/floor'
const REQUEST = new Uint8Array(64)
const RECORD = new Uint8Array(128)
const WARM_UP_CALLS_PER_SAMPLE = 50
const CALLS_PER_SAMPLE = 4

await serveParent(async ({ samples: count }: Pick<Plan, 'samples'>): Promise<Timings> => {
  const author = await keyOf('author')
  const signature = await author.sign(RECORD)
  const [asker, holder] = await Promise.all([createHost('asker'), createHost('holder', { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] } })])
  await holder.handle(PROTOCOL, stream => stream.addEventListener('message', () => stream.send(signature)))
  const stream = await asker.dialProtocol(holder.getMultiaddrs(), PROTOCOL)
  const call: TimedCall = async () => {
    const reply = new Promise<Uint8Array>(resolve => stream.addEventListener('message', ({ data }) => resolve(data.subarray()), { once: true }))
    stream.send(REQUEST)
    return await author.publicKey.verify(RECORD, await reply)
  }

  for (let i = 0; i < WARM_UP_CALLS_PER_SAMPLE * count; i++) await timed(call)
  const samples: Sample[] = []
  while (samples.length < CALLS_PER_SAMPLE * count) {
    // The routers' calls follow such a pause too, and it leaves the processor's caches cold.
    await sleep(LOOPBACK_QUIET_MS)
    samples.push(await timed(call))
  }
  return timingsOf(samples)
})
