import { expect } from 'chai'
import { createTestnet } from '@shingle/dht/testnet'
import { findContent, makeContent, provideAll } from '../../apps/node/src/demo/story.ts'
import { Daemons } from '../support/daemons.ts'
import { hasTerminal, runOnTerminal } from '../support/terminal.ts'

describe('shingle demo', () => {
  const daemons = new Daemons()
  afterEach(async () => daemons.stop())

  it('finds everything before and after a third of 16 nodes crash, and ends by itself', async () => {
    const { code, stdout, stderr } = await daemons.run('demo')
    expect({ code, stderr }).to.deep.equal({ code: 0, stderr: '' })
    expect(stdout).to.match(/Started 16 [^]*Found content +48 of 48 +median [\d.]+ ms.* hops[^]*5 nodes stopped dead[^]*Found content +48 of 48[^]*Found peers +11 of 11/)
  })

  it('reports as JSON, for the smallest network too', async () => {
    const { json } = await daemons.run('demo', '--nodes', '3', '--json')
    expect(json).to.include({ ok: true, nodes: 3, crashed: 1 })
    expect(json.findProvidersAfterCrash).to.include({ tried: 9, succeeded: 9 })
  })

  it('counts a lookup that finds nothing as a failure', async () => {
    const testnet = await createTestnet({ nodes: 2 })
    try {
      const [withheld, ...provided] = await makeContent(testnet.nodes)
      await provideAll(provided)
      const { succeeded, failures } = await findContent(testnet.nodes, [withheld, ...provided])
      expect({ succeeded, failures }).to.deep.equal({ succeeded: 5, failures: [`finding ${withheld.cid}: its provider was not found`] })
    } finally {
      await testnet.stop()
    }
  })

  it('goes on to serve its dashboard on a terminal, until Ctrl-C', async function () {
    if (!hasTerminal) this.skip()
    const demo = runOnTerminal(['demo', '--nodes', '4'])
    try {
      const [, url] = await demo.printed(/(http:\/\/127.0.0.1:\d+)\/#\S+/)
      expect((await (await fetch(`${url}/api/v1/demo`)).json()).nodes).to.have.length(4)
      demo.child.stdin.write('\x03')
      expect((await demo.finished).code).to.equal(0)
    } finally {
      await demo.kill()
    }
  })
})
