import { expect } from 'chai'
import { logChanges } from '../src/daemon/monitor.ts'

const STEADY = { joined: true, mode: 'server', renewalBehindMs: 0, records: { unannounced: 0 } }

function logOf (...changes: object[]) {
  const lines: string[] = []
  const log = { info: (line: string) => lines.push(`info ${line}`), warn: (line: string) => lines.push(`warn ${line}`) }
  const readings = [{}, ...changes].map(change => ({ ...STEADY, ...change }) as never)
  readings.slice(1).forEach((now, index) => logChanges(readings[index], now, log))
  return lines
}

describe("the daemon's log", () => {
  it('warns once when renewal falls far behind, and says when it has caught up', () => {
    expect(logOf({ renewalBehindMs: 5000 }, { renewalBehindMs: 900_000 }, { renewalBehindMs: 990_000 }, {}))
      .to.deep.equal(["warn Renewal of this node's keys is 15 min behind.", 'info Renewal has caught up.'])
  })

  it('tells of losing the network, of finding it, and of a change of mode', () => {
    expect(logOf({ joined: false }, { joined: false }, {}, { mode: 'client' }).join('\n')).to.match(/^warn No other server.*\ninfo Joined.*\ninfo Now a client.*$/)
  })
})
