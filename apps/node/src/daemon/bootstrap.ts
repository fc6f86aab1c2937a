import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { reportUnreached } from '@shingle/dht/unreached'
import { codeOf, reasonOf, reportOf } from '../errors.ts'
import { formatDuration } from '../format.ts'
import type { ShingleNode } from '../node.ts'
import type { Log } from './log.ts'

const FIRST_RETRY_MS = 1000
const LAST_RETRY_MS = 30_000
const DIAL_MS = 10_000
const FIRST_CONTACT_MS = 3000
/** How often a node that has joined checks that it still is. */
const CHECK_MS = 5000

export interface BootstrapInit {
  node: ShingleNode
  protocol: string
  addresses: string[]
  log: Log
  signal: AbortSignal
}

export interface Bootstrap {
  /** Resolves once one peer is connected or each has failed once, and in any case soon. */
  contacted: Promise<void>
  /** Whether the list holds any peer but this node. */
  namesOthers(): boolean
}

interface Outcomes {
  onAttempt(reached: boolean): void
  /** Undefined once there is none. */
  onProblem(why: string | undefined): void
}

function explain (error: unknown): string {
  const cause = error instanceof AggregateError ? error.errors[0] : error
  const { name, message } = reportOf(cause)
  if (name === 'UnexpectedPeerError' || /does not match expected remote identity|unexpected peer/i.test(message)) return 'the node there has another peer id'
  if (name === 'TimeoutError' || name === 'AbortError') return 'it does not answer, or has another private-network key'
  if (name === 'EncryptionFailedError' || codeOf(cause) === 'ECONNRESET') return 'the handshake failed, as it does with another private-network key or a port that is not libp2p'
  return reasonOf(cause)
}

const isSelf = (error: unknown): boolean => /dial self/i.test(reportOf(error).message)

async function pause (ms: number, signal: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => {})
}

/** Dials until the peer answers, and again whenever the node finds itself alone. Returns if the peer is this node. */
async function keepTrying ({ node, protocol, log, signal }: BootstrapInit, address: string, { onAttempt, onProblem }: Outcomes): Promise<void> {
  let retryMs = FIRST_RETRY_MS
  let reported: string | undefined
  const report = (problem: string): void => {
    if (problem !== reported && !signal.aborted) log.warn(`${problem} Retrying, at least every ${formatDuration(LAST_RETRY_MS)}.`)
    reported = problem
  }

  while (!signal.aborted) {
    try {
      const { remotePeer } = await node.dial(multiaddr(address), { signal: AbortSignal.timeout(DIAL_MS) })
      onAttempt(true)
      await pause(FIRST_RETRY_MS, signal)
      const { protocols } = await node.peerStore.get(remotePeer)
      if (protocols.length > 0 && !protocols.includes(protocol)) {
        onProblem(`the bootstrap peer ${address} does not serve the network ${protocol}`)
        report(`The bootstrap peer ${address} does not serve the network ${protocol}. Check --network on both, and that it is no client.`)
      } else {
        if (reported !== undefined) log.info(`Reached the bootstrap peer ${address}.`)
        reported = undefined
        if (node.services.dht.status().joined) onProblem(undefined)
        retryMs = FIRST_RETRY_MS
        while (!signal.aborted && node.services.dht.status().joined) await pause(CHECK_MS, signal)
      }
    } catch (error) {
      onAttempt(false)
      // One list can be given to a whole fleet, so it may well name this node.
      if (isSelf(error)) return
      onProblem(`the bootstrap peer ${address} cannot be reached: ${explain(error)}`)
      report(`Cannot reach the bootstrap peer ${address}: ${explain(error)}.`)
    }
    // Jitter keeps a fleet from arriving all at once when its bootstrap peer comes back.
    await pause(retryMs * (0.5 + Math.random() / 2), signal)
    retryMs = Math.min(2 * retryMs, LAST_RETRY_MS)
  }
}

/** Starts dialling. The retries go on until the signal aborts. */
export function bootstrap (init: BootstrapInit): Bootstrap {
  const untried = new Set(init.addresses)
  const others = new Set(init.addresses)
  const onProblem = (why: string | undefined): void => reportUnreached(init.node.services.dht, why)
  if (others.size > 0) onProblem('no bootstrap peer has answered yet')
  const contacted = new Promise<void>(resolve => {
    if (untried.size === 0) resolve()
    setTimeout(resolve, FIRST_CONTACT_MS).unref()
    for (const address of init.addresses) {
      const onAttempt = (reached: boolean): void => {
        untried.delete(address)
        if (reached || untried.size === 0) resolve()
      }
      void keepTrying(init, address, { onAttempt, onProblem }).then(() => {
        others.delete(address)
        if (others.size === 0) onProblem(undefined)
      })
    }
  })
  return { contacted, namesOthers: () => others.size > 0 }
}
