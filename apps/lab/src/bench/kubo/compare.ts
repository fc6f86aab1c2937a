import { setTimeout as sleep } from 'node:timers/promises'
import { note } from '../child.ts'
import { Fleet } from '../daemons/fleet.ts'
import { hostOf, startDelays } from '../routers/relay.ts'
import { timed, timingsOf } from '../statistics.ts'
import { KuboNode } from './kubo-node.ts'
import type { KuboInit } from './kubo-node.ts'
import type { Sample, TimedCall, Timings } from '../statistics.ts'

const REST_MS = 15_000
/** Kubo goes on querying after it has answered. */
const PAUSE_MS = 200
const WARM_UP_CALLS = 3
/** The kind of query event that names a provider. */
const PROVIDER_EVENT = 4

export interface KuboOptions {
  kubo: string
  servers: number
  gateways: number
  roundTripMs?: number
  samples: number
  seed: number
}

type Row = 'provide' | 'firstProvider' | 'publishName' | 'resolveName'
type Times = Record<Row, Timings>

/** One Kubo client writes and another reads. Each knows only one server at first. */
async function measure (fleet: Fleet, contacts: string[], { kubo: program, samples, seed }: KuboOptions): Promise<Times> {
  const client = (contact: string): Promise<KuboNode> => KuboNode.start(fleet, { program, routing: 'dhtclient', bootstrap: [contact] })
  const [writer, reader] = [await client(contacts[0]), await client(contacts[contacts.length - 1])]
  await sleep(REST_MS)
  const taken: Record<Row, Sample[]> = { provide: [], firstProvider: [], publishName: [], resolveName: [] }

  for (let i = 0; i < WARM_UP_CALLS + samples; i++) {
    const cid = await writer.putBlock(`block ${seed} ${i}`)
    const namesWriter = (line: string): boolean => JSON.parse(line).Type === PROVIDER_EVENT && line.includes(writer.id)
    const calls: Record<Row, TimedCall> = {
      provide: init => writer.call('routing/provide', { arg: cid }, init).then(() => true),
      firstProvider: async init => (await reader.call('routing/findprovs', { arg: cid, 'num-providers': '1' }, init)).trim().split('\n').some(namesWriter),
      publishName: init => writer.call('name/publish', { arg: `/ipfs/${cid}`, resolve: 'false' }, init).then(() => true),
      resolveName: async init => (await reader.call('name/resolve', { arg: writer.id, nocache: 'true' }, init)).includes(cid)
    }
    for (const row of Object.keys(calls) as Row[]) {
      await sleep(PAUSE_MS)
      const sample = await timed(calls[row])
      if (i >= WARM_UP_CALLS) taken[row].push(sample)
    }
  }
  return Object.fromEntries(Object.entries(taken).map(([row, all]) => [row, timingsOf(all)])) as Times
}

/** Runs a fleet whose servers are each behind a relay, if there is to be a delay. */
async function withDelay<T> ({ servers, roundTripMs }: KuboOptions, work: (fleet: Fleet, places: Array<KuboInit['addresses']>) => Promise<T>): Promise<T> {
  const relays = await startDelays(roundTripMs === undefined ? 0 : servers, () => roundTripMs)
  const places = relays.ports.map((port, node) => ({ listen: `/ip4/${hostOf(node)}/tcp/${port}`, announce: `/ip4/127.0.0.1/tcp/${port}` }))
  return await Fleet.run(async fleet => await work(fleet, places)).finally(() => relays.close())
}

/** The same calls by unmodified Kubo clients, on as many Shingle daemons as Kubo DHT servers. */
export async function compareKubo (options: KuboOptions): Promise<{ servers: number, gateways: number, throughGateways: Times, ownDht: Times }> {
  const { kubo: program, servers, gateways } = options
  if (gateways > servers) throw new Error(`there cannot be ${gateways} gateways among ${servers} servers`)

  note(`${servers} Shingle daemons, of which ${gateways} are gateways`)
  const throughGateways = await withDelay(options, async (fleet, places) => {
    for (let i = 0; i < servers; i++) {
      const place = places.at(i)
      const announce = place === undefined ? [] : ['--announce', place.announce]
      await fleet.add({ listen: place?.listen, flags: ['--no-client', ...i < gateways ? ['--kad'] : [], ...announce] })
    }
    return await measure(fleet, fleet.daemons.slice(0, gateways).map(({ identity }) => identity.addresses[0]), options)
  })

  note(`${servers} Kubo servers`)
  const ownDht = await withDelay(options, async (fleet, places) => {
    const contacts: string[] = []
    for (let i = 0; i < servers; i++) {
      contacts.push((await KuboNode.start(fleet, { program, routing: 'dhtserver', bootstrap: contacts.slice(0, 1), addresses: places.at(i) })).address)
    }
    return await measure(fleet, contacts, options)
  })
  return { servers, gateways, throughGateways, ownDht }
}
