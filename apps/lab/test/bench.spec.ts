import { execFile } from 'node:child_process'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect } from 'chai'
import { ratiosOf } from '../src/bench/routers/compare.ts'
import { Network } from '../src/bench/routers/network.ts'

const main = fileURLToPath(new URL('../src/bench/main.ts', import.meta.url))
const bench = (...flags) => promisify(execFile)(process.execPath, [...process.execArgv, main, ...flags])

describe('the benchmark', function () {
  this.timeout(300_000)

  it('runs the same work on every router, and reports it as JSON and a chart', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'shingle-'))
    const rows = ['join', 'provide', 'firstProvider', 'absentKey', 'findPeer', 'put', 'get', 'bulk']
    try {
      const { stdout } = await bench('--nodes', '5', '--samples', '1', '--rest-seconds', '0', '--rows', [...rows, 'watch'].join(), '--chart', join(folder, 'chart.svg'), '--json')
      const report = JSON.parse(stdout)

      expect(report).to.include({ mode: 'loopback', nodes: 5, seed: 1 }).and.to.include.keys('machine')
      expect(report.kad).to.have.keys(rows)
      expect(report.ratios).to.have.keys(rows)
      expect(report.shingle).to.have.keys(...rows, 'watch')
      expect(report.ratiosToHyperdht).to.have.keys(rows.filter(row => row !== 'findPeer'))
      for (const router of ['kad', 'hyperdht', 'shingle']) {
        for (const [name, row] of Object.entries(report[router])) expect(row, `${router} ${name}`).to.include({ success: 1 })
        expect(report[router].provide).to.include.keys('medianMs', 'p95Ms', 'cpuMs')
        expect(report[router].provide.bytes).to.be.above(0)
      }
      expect(report.shingle.firstProvider.meanHops).to.equal(0)
      expect(Object.values(report.floors).map(({ success }) => success)).to.deep.equal([1, 1, 1, 1, 1, 1])
      expect(await readFile(join(folder, 'chart.svg'), 'utf8')).to.include('first provider').and.not.to.include('NaN')
    } finally {
      await rm(folder, { recursive: true })
    }
  })

  it('dials a first contact again when the handshake times out', async () => {
    const network = new Network({ router: 'shingle', nodes: 2, seed: 1 })
    const [contact, newcomer] = [await network.create(), await network.create()]
    try {
      await network.join([contact])
      const { node } = newcomer
      const dial = node.dial
      node.dial = async () => {
        node.dial = dial
        throw new Error('The operation was aborted due to timeout')
      }
      await network.join([newcomer])

      expect(node.getPeers().map(String)).to.deep.equal([contact.node.peerId.toString()])
    } finally {
      await Promise.all([contact.node.stop(), newcomer.node.stop()])
    }
  })

  it('grows a small fleet with two digits over four processes, and loses no call when one is killed', async () => {
    const { real, simulated } = JSON.parse((await bench('fleet', '--nodes', '56', '--dimensions', '2', '--lookups', '200', '--rest-seconds', '3', '--json')).stdout)
    for (const fleet of [real, simulated]) {
      expect(fleet.grown).to.include({ nodes: 56, leftOut: 0, digits: 2 })
      expect(fleet.healed).to.include({ nodes: 42, leftOut: 0 })
      for (const { provides, lookups } of [fleet.before, fleet.after]) expect([provides.success, lookups.success, lookups.samples]).to.deep.equal([1, 1, 200])
    }
    expect(simulated.before.lookups.p99Hops).to.equal(2)
    // On a busy machine a few real lookups go round a slow peer.
    expect(real.before.lookups.meanHops).to.be.closeTo(simulated.before.lookups.meanHops, 0.25)
  })

  it('has hyperdht and Shingle take turns, and both find what they should', async () => {
    const { machine, ...rows } = JSON.parse((await bench('turns', '--nodes', '8', '--samples', '4', '--rest-seconds', '1', '--json')).stdout)
    expect(rows).to.have.keys('provide', 'firstProvider', 'absentKey')
    for (const row of Object.values(rows)) for (const timings of [row.hyperdht, row.shingle]) expect(timings).to.include({ samples: 4, success: 1 })
  })

  it('reads a key whose providers were killed, and gets a live one first each time', async () => {
    const { stdout } = await bench('gone', '--nodes', '4', '--gone', '5', '--samples', '10', '--rest-seconds', '1', '--json')
    const { oneProvider, amongGone, firstRead } = JSON.parse(stdout)
    expect([oneProvider.success, amongGone.success, firstRead.succeeded]).to.deep.equal([1, 1, true])
  })

  it('turns every ratio so that above 1 is a win for Shingle', () => {
    expect(ratiosOf({ medianMs: 10, p95Ms: 10, keysPerSecond: 2, bytes: 5 }, { medianMs: 2, p95Ms: 20, keysPerSecond: 6, bytes: 0 }))
      .to.deep.equal({ medianMs: 5, p95Ms: 0.5, keysPerSecond: 3 })
  })

  it('names a row that does not exist', async () => {
    const error = await bench('--rows', 'provide,lookup').catch(error => error)
    expect(error.code).to.equal(2)
    expect(error.stderr).to.include('There is no row "lookup"')
  })
})
