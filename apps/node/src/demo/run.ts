import { createTestnet } from '@shingle/dht/testnet'
import type { Testnet } from '@shingle/dht/testnet'
import { EXIT_FAILED } from '../cli/command.ts'
import { note, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { aborted, stopSignal } from '../cli/signals.ts'
import { formatDuration, plural } from '../format.ts'
import { dashboardLink } from '../repo/endpoint.ts'
import { parseHostPort } from '../input/host-port.ts'
import type { HostPort } from '../input/host-port.ts'
import { crashThird, findContent, findPeers, makeContent, provideAll } from './story.ts'
import type { Content, Round } from './story.ts'

export interface DemoFlags {
  nodes: number
  api: string
  dashboard: boolean
  json?: boolean
}

const SAMPLES = 24

function describe (label: string, round: Round, withHops: boolean): string {
  const count = `${round.succeeded} of ${round.tried}`.padStart(10)
  const times = `median ${formatDuration(round.medianMs)}, slowest ${formatDuration(round.slowestMs)}`
  const hops = withHops ? `${round.meanHops.toFixed(1)} hops on average, at most ${round.mostHops}` : ''
  return `  ${round.failures.length === 0 ? '✓' : '✗'} ${label.padEnd(15)}${count}   ${times.padEnd(32)}${hops}`.trimEnd()
}

async function tellStory (testnet: Testnet, content: Content[], say: (...lines: string[]) => void): Promise<{ crashed: number, rounds: Record<string, Round> }> {
  const rounds: Record<string, Round> = {}
  const play = async (name: string, label: string, work: () => Promise<Round>): Promise<void> => {
    rounds[name] = await withProgress(name === 'provide' ? 'Providing' : 'Looking up', work)
    say(describe(label, rounds[name], name !== 'provide'))
    note(...rounds[name].failures.map(failure => `    failed ${failure}`))
  }

  say('', `The nodes provide ${plural(content.length, 'CID')}, then look for each other's, and for each other.`)
  await play('provide', 'Provided', async () => provideAll(content))
  await play('findProviders', 'Found content', async () => findContent(testnet.nodes, content))
  await play('findPeer', 'Found peers', async () => findPeers(testnet.nodes))

  const crashed = (await withProgress('Crashing nodes', async () => crashThird(testnet))).length
  say('', `${plural(crashed, 'node')} stopped dead, with no hand-over. The other ${testnet.nodes.length} look again at once.`)
  await play('findProvidersAfterCrash', 'Found content', async () => findContent(testnet.nodes, content))
  await play('findPeerAfterCrash', 'Found peers', async () => findPeers(testnet.nodes))
  return { crashed, rounds }
}

async function growTo (testnet: Testnet, count: number): Promise<void> {
  await withProgress('Starting nodes', async progress => {
    while (testnet.nodes.length < count) {
      progress.update(`Starting node ${testnet.nodes.length + 1} of ${count}`)
      await testnet.add()
    }
  })
}

async function showDashboard (testnet: Testnet, content: Content[], address: HostPort, nodes: number): Promise<void> {
  const { serveDemo } = await import('./routes.ts')
  await growTo(testnet, nodes)
  const samples = content.filter(({ provider }) => testnet.nodes.includes(provider)).slice(-SAMPLES).map(({ cid }) => cid.toString())
  const server = await serveDemo(testnet, samples, address)
  const stopping = stopSignal()
  print('', 'New nodes have replaced the dead. Open the dashboard, click a node to crash it, and watch the cover heal:', '', `  ${dashboardLink(server)}`, '', 'Press Ctrl-C to stop.')
  await aborted(stopping)
  await server.close()
}

export async function runDemo (flags: DemoFlags): Promise<void> {
  const address = parseHostPort(flags.api)
  const say = flags.json ? () => {} : print

  const startedAt = performance.now()
  const testnet = await createTestnet({ nodes: 0 })
  try {
    await growTo(testnet, flags.nodes)
    await withProgress('Waiting for the ring to settle', async () => testnet.settled())
    const startMs = performance.now() - startedAt
    const { replication, segment } = testnet.nodes[0].services.dht.status()
    say(
      `Started ${flags.nodes} libp2p nodes on loopback TCP in ${formatDuration(startMs)}.`,
      segment >= 1 ? 'In so small a network, each holds every record.' : `Their segments overlap on a ring, so that each record has ${replication} or more holders.`
    )

    const content = await makeContent(testnet.nodes)
    const { crashed, rounds } = await tellStory(testnet, content, say)
    const failed = Object.values(rounds).reduce((sum, round) => sum + round.failures.length, 0)
    if (flags.json) printJson({ ok: failed === 0, nodes: flags.nodes, crashed, replication, startMs, ...rounds })
    say('', failed === 0 ? 'Everything was found.' : `${plural(failed, 'operation')} failed.`)

    if (failed > 0) process.exitCode = EXIT_FAILED
    else if (flags.dashboard && !flags.json && process.stdout.isTTY) await showDashboard(testnet, content, address, flags.nodes)
  } finally {
    await withProgress('Stopping the nodes', async () => testnet.stop())
  }
}
