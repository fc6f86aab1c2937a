// Times a newcomer to a topic, on Shingle and on hyperswarm, in network namespaces. `npm run bench:nat` runs it, as root.
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { Daemons } from '../test/support/daemons.ts'
import { Internet } from '../test/support/internet.ts'
import { NodeProcesses } from '../test/support/node-processes.ts'

const CASES = {
  masquerading: { members: 1 },
  leavers: { members: 3, leavers: 200 },
  symmetric: { members: 1, isSymmetric: true }
}
const SERVERS = 4
const BYTES = 50e6
const PATIENCE_MS = 20_000

const { values: flags } = parseArgs({ options: { only: { type: 'string', default: '' }, runs: { type: 'string', default: '5' } } })
const here = path => fileURLToPath(new URL(path, import.meta.url))

const SYSTEMS = {
  shingle: {
    program: here('../test/support/topic-peer.ts'),
    async serve (host, bootstrap, { daemons }) {
      const args = ['--relay-server', ...bootstrap.flatMap(address => ['--bootstrap', address])]
      const { peerId } = await daemons.start({ through: host.through, listen: [`/ip4/${host.ip4}/tcp/4080`], args })
      return `/ip4/${host.ip4}/tcp/4080/p2p/${peerId}`
    }
  },
  hyperswarm: {
    program: here('hyperswarm-peer.ts'),
    async serve (host, bootstrap, { startOn }) {
      await (await startOn(host)).call('serve', { ip: host.ip4, bootstrap })
      return `${host.ip4}:4080`
    }
  }
}

async function measure ({ program, serve }, { members, leavers = 0, isSymmetric = false }) {
  const [internet, daemons, processes] = [new Internet(), new Daemons(), new NodeProcesses()]
  const startOn = async host => await processes.start({ through: host.through, program })
  const home = async () => await (await internet.homeRouter({ isSymmetric })).addHost()
  try {
    const servers: string[] = []
    while (servers.length < SERVERS) servers.push(await serve(await internet.publicHost(), servers.slice(0, 1), { daemons, startOn }))
    const init = { name: 'room', bootstrap: servers.slice(0, 1) }
    await Promise.all((leavers > 0 ? servers : []).map(async server => {
      const host = await home()
      const crowd = await startOn(host)
      await crowd.call('crowd', { ...init, bootstrap: program === SYSTEMS.shingle.program ? [server] : init.bootstrap, count: leavers / SERVERS })
      host.cutOff()
      await crowd.kill()
    }))
    for (let i = 0; i < members; i++) await (await startOn(await home())).call('join', init)

    const results: object[] = []
    for (let run = 0; run < Number(flags.runs); run++) {
      const newcomer = await startOn(await home())
      await sleep(1000)
      const firstMs = await Promise.race([newcomer.call('join', { ...init, waits: true }), sleep(PATIENCE_MS, undefined, { ref: false })])
      results.push({ firstMs, ...firstMs !== undefined && run === 0 && await newcomer.call('send', BYTES) })
      await newcomer.call('leave')
      await newcomer.kill()
      if (firstMs === undefined) break
    }
    return results
  } finally {
    await Promise.all([processes.stop(), daemons.stop()])
    internet.stop()
  }
}

for (const [name, facts] of Object.entries(CASES)) {
  for (const [system, how] of Object.entries(SYSTEMS).filter(([system]) => `${name} ${system}`.includes(flags.only))) {
    const [{ rate, isDirect }, ...rest] = await measure(how, facts).then(results => [results[0], ...results]) as any[]
    const times = rest.map(({ firstMs }) => firstMs === undefined ? `none in ${PATIENCE_MS}` : Math.round(firstMs)).join(', ')
    console.log(`${name}, ${system}: first message ${times} ms${rate === undefined ? '' : `; ${rate.toFixed(1)} MB/s, ${isDirect ? 'direct' : 'relayed'}`}`)
  }
}
