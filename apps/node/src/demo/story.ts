import { randomInt } from 'node:crypto'
import type { ShingleOptions } from '@shingle/dht'
import type { Testnet } from '@shingle/dht/testnet'
import { CID } from 'multiformats/cid'
import { code as RAW } from 'multiformats/codecs/raw'
import { sha256 } from 'multiformats/hashes/sha2'
import { messageOf } from '../errors.ts'
import { shortId } from '../format.ts'
import type { ShingleNode } from '../node.ts'

const KEYS_PER_NODE = 3
const OPERATION_MS = 30_000

export interface Content {
  cid: CID
  provider: ShingleNode
}

/** What came of a run of operations of one kind. */
export interface Round {
  tried: number
  succeeded: number
  medianMs: number
  slowestMs: number
  meanHops: number
  mostHops: number
  failures: string[]
}

interface Operation {
  name: string
  run(options: ShingleOptions): Promise<void>
}

/** One at a time, so that each time is the operation's own. */
async function measure (operations: Operation[]): Promise<Round> {
  const times: number[] = []
  const hops: number[] = []
  const failures: string[] = []
  for (const { name, run } of operations) {
    let taken: number | undefined
    const startedAt = performance.now()
    try {
      await run({
        // Otherwise a node would answer from what it remembers of a peer, and the ring would go untried.
        useCache: false,
        signal: AbortSignal.timeout(OPERATION_MS),
        onProgress (event) {
          if (event.type === 'shingle:answer') taken ??= event.detail.hops
        }
      })
      times.push(performance.now() - startedAt)
      hops.push(taken ?? 0)
    } catch (error) {
      failures.push(`${name}: ${messageOf(error)}`)
    }
  }
  times.sort((a, b) => a - b)
  return {
    tried: operations.length,
    succeeded: times.length,
    medianMs: times[times.length >> 1] ?? 0,
    slowestMs: times.at(-1) ?? 0,
    meanHops: hops.reduce((sum, count) => sum + count, 0) / Math.max(1, hops.length),
    mostHops: Math.max(0, ...hops),
    failures
  }
}

function anyBut (nodes: ShingleNode[], excluded?: ShingleNode): ShingleNode {
  const others = nodes.filter(node => node !== excluded)
  return others[randomInt(others.length)]
}

export async function makeContent (nodes: ShingleNode[]): Promise<Content[]> {
  return Promise.all(nodes.flatMap(provider => Array.from({ length: KEYS_PER_NODE }, async (_, index) => {
    const digest = await sha256.digest(new TextEncoder().encode(`File ${index} of ${provider.peerId}`))
    return { cid: CID.createV1(RAW, digest), provider }
  })))
}

export async function provideAll (content: Content[]): Promise<Round> {
  return measure(content.map(({ cid, provider }) => ({
    name: `providing ${cid}`,
    run: async options => provider.services.dht.provide(cid, options)
  })))
}

/** Each CID is looked up by some node other than its provider. */
export async function findContent (nodes: ShingleNode[], content: Content[]): Promise<Round> {
  return measure(content.map(({ cid, provider }) => ({
    name: `finding ${cid}`,
    async run (options) {
      for await (const { id } of anyBut(nodes, provider).services.dht.findProviders(cid, options)) {
        if (id.equals(provider.peerId)) return
      }
      throw new Error('its provider was not found')
    }
  })))
}

/** Each node is looked up at its holders by some other, and must be found at the address that it listens on. */
export async function findPeers (nodes: ShingleNode[]): Promise<Round> {
  return measure(nodes.map(target => ({
    name: `finding ${shortId(target.peerId.toString())}`,
    async run (options) {
      const { multiaddrs } = await anyBut(nodes, target).services.dht.findPeer(target.peerId, { ...options, verify: 'always' })
      const own = target.getMultiaddrs().map(String)
      if (!multiaddrs.some(address => own.includes(`${address}`) || own.includes(`${address}/p2p/${target.peerId}`))) throw new Error('its address was not found')
    }
  })))
}

/** Stops a third of the nodes dead, all at once. */
export async function crashThird (testnet: Testnet): Promise<ShingleNode[]> {
  const victims = new Set<ShingleNode>()
  while (victims.size < Math.floor(testnet.nodes.length / 3)) victims.add(anyBut(testnet.nodes))
  await Promise.all([...victims].map(async node => testnet.crash(node)))
  return [...victims]
}
