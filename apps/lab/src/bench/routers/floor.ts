// What libp2p and the signatures cost with no router: the requests and checks that each of Shingle's calls makes among 64 nodes.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { identify } from '@libp2p/identify'
import { spareWindowUpdates } from '@shingle/dht/hosting'
import { KeySigner } from '@shingle/overlay'
import { serveParent } from '../child.ts'
import { createHost, keyOf } from '../host.ts'
import { timed, timingsOf } from '../statistics.ts'
import { LOOPBACK_QUIET_MS } from './meter.ts'
import type { Floors, Plan } from './plan.ts'
import type { Sample, TimedCall, Timings } from '../statistics.ts'
import type { Libp2p, Stream } from '@libp2p/interface'

const PROTOCOL = '/shingle/bench/floor'
const QUERY = new Uint8Array(64)
const RECORD_BYTES = 128
const WARM_UP_CALLS_PER_SAMPLE = 25
const CALLS_PER_SAMPLE = 4
/** Of a cover of ten: those whose receipts settle a write, and those that a checked read asks. */
const WRITE_MEMBERS = 7
const READ_MEMBERS = 6

const authorKey = await keyOf('author')
const author = new KeySigner(authorKey)

/** A new record each time, as signers remember what they have checked. */
async function signedRecord (): Promise<Uint8Array> {
  const record = randomBytes(RECORD_BYTES)
  return Buffer.concat([record, await author.sign(record)])
}

const isSound = async (reader: KeySigner, bytes: Uint8Array): Promise<boolean> =>
  await reader.verify(author.id, undefined, bytes.subarray(0, RECORD_BYTES), bytes.subarray(RECORD_BYTES))

let held = await signedRecord()

/** Answers a query with the record that is held, and a record with whether it is sound. */
async function startHolder (name: string): Promise<Libp2p> {
  const holder = await createHost(name, { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, services: { identify: identify() } })
  const reader = new KeySigner(await keyOf(name))
  await holder.handle(PROTOCOL, stream => {
    spareWindowUpdates(stream)
    stream.addEventListener('message', ({ data }) => {
      if (data.byteLength === QUERY.length) stream.send(held)
      else void isSound(reader, data.subarray()).then(sound => stream.send(Uint8Array.of(Number(sound))))
    })
  })
  return holder
}

async function linkTo (asker: Libp2p, holder: Libp2p): Promise<Stream> {
  const stream = await asker.dialProtocol(holder.getMultiaddrs(), PROTOCOL)
  spareWindowUpdates(stream)
  return stream
}

const askAll = (streams: Stream[], request: Uint8Array): Promise<Uint8Array[]> => Promise.all(streams.map(stream => new Promise<Uint8Array>(resolve => {
  stream.addEventListener('message', ({ data }) => resolve(data.subarray()), { once: true })
  stream.send(request)
})))

/** `prepare` is not timed. */
async function measure (warmUps: number, count: number, prepare: () => Promise<TimedCall>): Promise<Timings> {
  const samples: Sample[] = []
  for (let i = 0; i < warmUps + count; i++) {
    held = await signedRecord()
    const call = await prepare()
    // The routers' calls follow such a pause too, and it leaves the processor's caches cold.
    if (i >= warmUps) await sleep(LOOPBACK_QUIET_MS)
    samples.push(await timed(call))
  }
  return timingsOf(samples.slice(warmUps))
}

await serveParent(async ({ samples }: Pick<Plan, 'samples'>): Promise<Floors> => {
  const holders = await Promise.all(Array.from({ length: WRITE_MEMBERS }, (_, i) => startHolder(`holder ${i}`)))
  const asker = await createHost('asker', { services: { identify: identify() } })
  const reader = new KeySigner(await keyOf('asker'))
  const links = await Promise.all(holders.map(holder => linkTo(asker, holder)))
  const read = async (members: Stream[]): Promise<boolean> => await isSound(reader, (await askAll(members, QUERY))[0])
  const row = (call: TimedCall): Promise<Timings> => measure(WARM_UP_CALLS_PER_SAMPLE * samples, CALLS_PER_SAMPLE * samples, async () => call)
  const write = await row(async () => (await askAll(links, await signedRecord())).every(([sound]) => sound === 1))
  let newcomers = 0
  return {
    provide: write,
    put: write,
    firstProvider: await row(() => read(links.slice(0, 1))),
    absentKey: await row(async () => [...await askAll(links.slice(0, 1), QUERY), ...await askAll(links.slice(1, READ_MEMBERS), QUERY)].length === READ_MEMBERS),
    get: await row(() => read(links.slice(0, READ_MEMBERS))),
    join: await measure(CALLS_PER_SAMPLE * samples, samples, async () => {
      const newcomer = await createHost(`newcomer ${newcomers++}`, { services: { identify: identify() } })
      return async (_options, stopClock) => await read([await linkTo(newcomer, holders[0])]).finally(stopClock).finally(() => newcomer.stop())
    })
  }
})
