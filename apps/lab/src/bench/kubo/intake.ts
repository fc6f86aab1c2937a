import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { KadMessage } from '@shingle/kad-gateway/wire'
import * as lp from 'it-length-prefixed'
import { Uint8ArrayList } from 'uint8arraylist'
import { cidsOf } from '../calls.ts'
import { CLIENT, Fleet, SERVER, until } from '../daemons/fleet.ts'
import { createHost } from '../host.ts'

const ADD_PROVIDER = 2
const CHECKED_KEYS = 200
/** With a write for each message, libp2p's own write buffer in the client is the slowest part. */
const PER_WRITE = 64

export interface IntakeOptions {
  keys: number
  holders: number
  seed: number
}

export interface IntakeReport extends IntakeOptions {
  keysPerSecond: number
  /** The share of a sample of the keys for which a Shingle client then found the provider. */
  found: number
  gatewayPeakMB: number
  gatewayCpuMsPerKey: number
}

/** One kad client provides on one stream, as Kubo does, but as fast as the gateway reads. The time is until the network has stored every key. */
export async function intake ({ keys, holders, seed }: IntakeOptions): Promise<IntakeReport> {
  return await Fleet.run(async fleet => {
    const gateway = await fleet.add({ flags: ['--no-client', '--kad', '--kad-limits', JSON.stringify({ dailyBytes: 1024 * keys + 2 ** 20 })] })
    for (let i = 0; i < holders; i++) await fleet.add(SERVER)
    const reader = await fleet.add(CLIENT)
    const client = await createHost(`kad client ${seed}`, { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, services: { identify: identify() } })
    try {
      const cids = [...cidsOf(`intake ${seed}`, keys)]
      const providerPeers = [{ id: client.peerId.toMultihash().bytes, addresses: client.getMultiaddrs().map(({ bytes }) => bytes) }]
      const messages = cids.map(cid => lp.encode.single(KadMessage.encode({ type: ADD_PROVIDER, key: cid.multihash.bytes, providerPeers })))
      const stream = await client.dialProtocol(multiaddr(gateway.identity.addresses[0]), '/ipfs/kad/1.0.0')

      const [startedAt, cpuBefore] = [performance.now(), gateway.process.cpuMs]
      for (let i = 0; i < keys; i += PER_WRITE) {
        if (!stream.send(new Uint8ArrayList(...messages.slice(i, i + PER_WRITE)).subarray())) await stream.onDrain()
      }
      await until('every key to be stored', async () => ((await gateway.status()).kad?.vouchedKeys ?? 0) >= keys)
      const [seconds, cpuMs] = [(performance.now() - startedAt) / 1000, gateway.process.cpuMs - cpuBefore]

      const sample = cids.filter((_, i) => i % Math.ceil(keys / CHECKED_KEYS) === 0)
      let found = 0
      for (const cid of sample) if ((await (await reader.get(`/routing/v1/providers/${cid.toString()}`)).text()).includes(client.peerId.toString())) found++
      return { keys, holders, seed, keysPerSecond: keys / seconds, found: found / sample.length, gatewayPeakMB: gateway.process.peakMB, gatewayCpuMsPerKey: cpuMs / keys }
    } finally {
      await client.stop()
    }
  })
}
