import { setTimeout as sleep } from 'node:timers/promises'
import { SeededRandom } from '@shingle/sim'
import { cidsOf } from '../calls.ts'
import { note } from '../child.ts'
import { CLIENT, Fleet, SERVER } from './fleet.ts'
import { RawPeer, lookupOf } from './raw-peer.ts'

/** Together they may ask far more than one peer's `requestsPerSecond`. */
const PEERS = 4
const IN_FLIGHT = 64
const PER_WRITE = 16
const WARM_UP_MS = 2000

export interface ServeOptions {
  keys: number
  seconds: number
  seed: number
}

export interface ServeReport extends ServeOptions {
  lookupsPerSecond: number
  /** The share of the replies that held the record and its author's addresses. */
  success: number
  /** Of all the daemon's threads. */
  cpuMsPerLookup: number
}

/** Keeps one daemon busy with lookups for random keys that it holds on disk. */
export async function serve ({ keys, seconds, seed }: ServeOptions): Promise<ServeReport> {
  return await Fleet.run(async fleet => {
    note(`storing ${keys} keys`)
    const daemon = await fleet.add(SERVER)
    await (await fleet.add(CLIENT)).provide(await fleet.writeList(`served ${seed}`, keys))
    const lookups = [...cidsOf(`served ${seed}`, keys)].map(cid => lookupOf(cid))
    const random = new SeededRandom(seed)
    const peers = await Promise.all(Array.from({ length: PEERS }, (_, i) => RawPeer.connect(`asker ${i}`, daemon.identity.addresses[0])))
    let [replies, found] = [0, 0]

    note('asking')
    const asking = peers.map(async peer => {
      const ask = (count: number): boolean => peer.send(peer.encode(Array.from({ length: count }, () => random.pick(lookups))))
      let heard = 0
      ask(IN_FLIGHT)
      await peer.listen(({ answer }) => {
        replies++
        if (answer?.records.length === 1 && answer.authors.length === 1) found++
        if (++heard % PER_WRITE === 0) ask(PER_WRITE)
      })
      throw new Error('the daemon closed a stream')
    })
    try {
      await Promise.race([sleep(WARM_UP_MS), ...asking])
      const before = { replies, found, cpuMs: daemon.process.cpuMs, at: performance.now() }
      await Promise.race([sleep(1000 * seconds), ...asking])
      const served = found - before.found
      return {
        keys,
        seconds,
        seed,
        lookupsPerSecond: 1000 * served / (performance.now() - before.at),
        success: served / (replies - before.replies),
        cpuMsPerLookup: (daemon.process.cpuMs - before.cpuMs) / served
      }
    } finally {
      for (const { stream } of peers) stream.abort(new Error('the benchmark is over'))
      await Promise.all(peers.map(async ({ node }) => await node.stop()))
    }
  })
}
