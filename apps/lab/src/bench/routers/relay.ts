import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { SeededRandom } from '@shingle/sim'
import type { Latency } from '@shingle/sim'
import type { AddressInfo, Socket } from 'node:net'

/** libp2p's dial times out on hosts that are seconds away. */
export const MAX_ROUND_TRIP_MS = 600
const MAX_CHUNKS_IN_FLIGHT = 256

/** Each node has a loopback address of its own, so that a relay can tell who is calling. */
export const hostOf = (node: number): string => `127.1.${node >> 8}.${node & 255}`

function nodeAt (host: string = ''): number | undefined {
  const match = /^127\.1\.(\d+)\.(\d+)$/.exec(host)
  return match === null ? undefined : 256 * Number(match[1]) + Number(match[2])
}

/** Passes on what `from` says, and its end, each after the delay. Nothing leaves before `opensAt`. */
function delay (from: Socket, to: Socket, delayMs: number, opensAt: number): void {
  const inFlight: Array<{ dueAt: number, chunk: Buffer | undefined }> = []
  const wakeAt = (dueAt: number): void => { setTimeout(deliver, Math.max(0, dueAt - performance.now())) }
  const deliver = (): void => {
    while (inFlight.length > 0 && inFlight[0].dueAt <= performance.now() + 0.5) {
      const chunk = inFlight.shift()?.chunk
      if (chunk === undefined) to.destroySoon()
      else to.write(chunk)
    }
    if (inFlight.length > 0) wakeAt(inFlight[0].dueAt)
    if (!to.writableNeedDrain) from.resume()
  }
  const send = (chunk: Buffer | undefined): void => {
    const dueAt = Math.max(performance.now(), opensAt) + delayMs
    if (inFlight.push({ dueAt, chunk }) === 1) wakeAt(dueAt)
    if (inFlight.length >= MAX_CHUNKS_IN_FLIGHT || to.writableNeedDrain) from.pause()
  }
  from.on('data', send).on('close', () => send(undefined)).on('error', () => {})
  to.on('drain', () => from.resume())
}

export interface Relays {
  /** A relay listens on 127.0.0.1, and its node on the same port of its own address. */
  ports: number[]
  close(): void
}

/** Puts each node at a site, behind a relay that delays every connection by the round trip between its two ends. */
export async function startRelays (nodes: number, latency: Latency, seed: number): Promise<Relays> {
  const sites = new SeededRandom(seed).sample([...Array(latency.sites).keys()], nodes)
  const siteOf = (node: number): number => sites[node % sites.length]
  const between = (a: number, b: number): number => Math.min(MAX_ROUND_TRIP_MS, latency.roundTripMs(siteOf(a), siteOf(b)))
  return await startDelays(nodes, (node, caller) => caller === undefined ? undefined : between(caller, node))
}

/** A caller for whom there is no round trip is turned away. */
export async function startDelays (nodes: number, roundTripOf: (node: number, caller: number | undefined) => number | undefined): Promise<Relays> {
  const servers = Array.from({ length: nodes }, (_, node) => createServer({ noDelay: true }, incoming => {
    const roundTripMs = roundTripOf(node, nodeAt(incoming.remoteAddress))
    if (roundTripMs === undefined) {
      incoming.destroy()
      return
    }
    const outgoing = connect({ host: hostOf(node), port: incoming.localPort ?? 0, noDelay: true })
    // TCP's own handshake takes a round trip.
    const opensAt = performance.now() + roundTripMs
    delay(incoming, outgoing, roundTripMs / 2, opensAt)
    delay(outgoing, incoming, roundTripMs / 2, opensAt + roundTripMs / 2)
  }).listen(0, '127.0.0.1'))
  await Promise.all(servers.map(server => once(server, 'listening')))
  return {
    ports: servers.map(server => (server.address() as AddressInfo).port),
    close: () => servers.forEach(server => server.close())
  }
}
