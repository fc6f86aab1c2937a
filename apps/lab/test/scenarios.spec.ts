import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect } from 'chai'

const command = fileURLToPath(new URL('../dist/sim.js', import.meta.url))
const run = (...args) => promisify(execFile)(process.execPath, [command, ...args])
const sim = async line => JSON.parse((await run(...line.split(' '), '--json')).stdout)

// Runs are seeded, so each bound sits just above today's figure, and fails when a change makes that worse.
describe('simulator scenarios', function () {
  this.timeout(900_000)

  it('routes in one hop among 150 joined nodes', async () => {
    const report = await sim('routing --nodes 150 --lookups 1000')
    expect(report).to.include({ found: 1, hopsP99: 1, coverViolations: 0, tables: 'joined' })
    expect(report.links).to.be.below(72)
    expect(report.latencyP50Ms).to.be.below(0.5 * report.medianRttMs)
  })

  it('routes in three hops with three digits, and finds everything with half of the nodes silent', async () => {
    const report = await sim('routing --nodes 1000 --dimensions 3 --tables prefilled --fail 0.5 --lookups 1000')
    expect(report.beforeFailure).to.include({ found: 1, hopsP99: 3 })
    expect(report.beforeFailure.hopsMean).to.be.below(2)
    expect(report.links).to.be.below(50)
    expect(report.busiestLoadRatio).to.be.below(5)
    expect(report.found).to.equal(1)
    expect(report.hopsMean).to.be.below(2.35)
  })

  it('routes by distance halving, with all links and with one for each projection', async () => {
    const all = await sim('routing --nodes 120 --geometry halving --lookups 500')
    expect(all).to.include({ found: 1, coverViolations: 0 })
    expect(all.hopsMean).to.be.below(2.5)
    expect((await sim('routing --nodes 1000 --geometry halving --tables prefilled --lookups 500')).busiestLoadRatio).to.be.below(4.5)
    const one = await sim('routing --nodes 1000 --geometry halving --base 10 --tables prefilled --fail 0.3 --lookups 1000')
    expect(one.found).to.equal(1)
    expect(one.hopsMean).to.be.below(3.5)
    expect(one.links).to.be.below(45)
  })

  it('loses nothing while it grows and shrinks', async () => {
    expect(await sim('growth --nodes 120')).to.include({ found: 1, recordsKept: 1, coverViolations: 0 })
  })

  it('survives churn at little cost', async () => {
    const report = await sim('churn --nodes 200 --hours 0.3')
    expect(report).to.include({ found: 1, recordsKept: 1, writes: 216, failedWrites: 0, mostUnjoinedAtOnce: 0 })
    expect(report.metSilentPeer).to.be.below(0.01)
    expect(report.upkeepPerNodeSecond).to.be.below(0.6)
  })

  it('recovers from massive failure, and merges after a partition', async () => {
    const failure = await sim('mass-failure --nodes 300')
    expect(failure).to.include({ found: 1, recordsKept: 1 })
    expect(failure.recoverySeconds).to.be.within(5, 45)
    const partition = await sim('partition --nodes 120 --minutes 4')
    expect(partition).to.include({ recordsKept: 1, found: 1, newerWon: 1, stayedWithdrawn: 1 })
    expect(partition.mergeSeconds).to.be.within(10, 120)
  })

  it('lists live providers before those that are gone, and among liars still lists them all', async () => {
    const honest = await sim('gone --nodes 200 --gone 40')
    expect(honest).to.include({ liveFirst: 1, liveListed: 1, liveCalledGone: 0, goneCalledAlive: 0 })
    expect(honest.firstReadMs).to.be.below(1000)
    const lied = await sim('gone --nodes 200 --gone 40 --liars 0.2')
    expect(lied.liveListed).to.equal(1)
    expect(lied.liveFirst).to.be.above(0.85)
    expect(lied.goneCalledAlive).to.be.below(0.01)
  })

  it('keeps segments short under attack only by moves', async () => {
    const moving = await sim('attack --nodes 400 --rounds 8')
    expect(moving).to.include({ found: 1, recordsKept: 1 })
    expect(moving.longestSegment).to.be.below(4)
    expect((await sim('attack --nodes 400 --rounds 8 --no-moves')).longestSegment).to.be.above(4)
  })

  it('finds no broken invariant in a few random schedules', async () => {
    expect((await sim('fuzz --seeds 20 --nodes 40')).failures).to.deep.equal([])
  })

  it('finds signed records among liars, where one path does not', async () => {
    const report = await sim('spam --nodes 600 --keys 100')
    expect(report).to.include({ writesHeld: 1, forgedAccepted: 0, segmentsShrunk: 0, liveNeighboursDropped: 0, needlessMoves: 0 })
    // One read in some thousands meets a liar on every path, and one of these 200 does.
    expect(report.signedFound).to.be.above(0.99)
    const trusting = await sim('spam --nodes 600 --keys 100 --verify never')
    expect(trusting.signedFound).to.be.below(0.9)
    expect(trusting.forgedAccepted).to.equal(0)
  })

  it('keeps a topic that is too large to watch connected', async () => {
    expect(await sim('topic --nodes 150 --members 100 --max-peers 2')).to.include({ groups: 1, groupsAfterCrashes: 1 })
  })

  it('finds them on distance halving too', async () => {
    const report = await sim('spam --nodes 300 --liars 0.1 --keys 10 --geometry halving --verify always')
    expect(report).to.include({ signedFound: 1, forgedAccepted: 0, votedWrong: 0 })
  })

  it('finds a key that sybils sit next to', async () => {
    expect(await sim('sybil --nodes 600 --lookups 50')).to.include({ found: 1, foundWithVerifyAlways: 1, sybilsInCover: 45 })
  })

  it('spreads the load of a hot key, and still shows a change', async () => {
    const [cached, plain] = [await sim('hot-key --nodes 1500 --first'), await sim('hot-key --nodes 1500 --first --no-cache')]
    expect(cached.found).to.equal(1)
    expect(cached.busiestShare).to.be.below(plain.busiestShare / 2)
    expect(cached.changeSeenSeconds).to.be.below(10)
  })

  it('spreads it too where readers go on to the end', async () => {
    expect((await sim('hot-key --nodes 600')).busiestShare).to.be.below(0.2)
  })

  it('prints a table by default, and names a wrong flag', async () => {
    expect((await run('routing', '--nodes', '10', '--lookups', '20')).stdout).to.match(/^found +1$/m).and.match(/^standIns +none$/m)
    const error = await run('routing', '--fail', 'half').catch(error => error)
    expect([error.code, error.stderr.includes('--fail')]).to.deep.equal([2, true])
  })
})
