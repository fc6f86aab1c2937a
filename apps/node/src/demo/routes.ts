import type { Testnet } from '@shingle/dht/testnet'
import type { DemoNetwork } from '../api-types.ts'
import { Refusal } from '../http/errors.ts'
import { serveApi } from '../http/server.ts'
import type { ApiServer } from '../http/server.ts'
import type { Routes } from '../http/context.ts'
import type { HostPort } from '../input/host-port.ts'
import { DEFAULT_PROTOCOL } from '../node.ts'

const MIN_NODES = 2
const MAX_NODES = 128

function demoRoutes (testnet: Testnet, samples: string[]): Routes {
  let starting = 0
  let living = testnet.nodes.length
  const crashing = new Set<string>()

  return app => {
    app.get('/api/v1/demo', c => {
      const nodes = testnet.nodes.map(node => {
        const { position, segment, records } = node.services.dht.status()
        return { id: node.peerId.toString(), position, segment, held: records.held }
      })
      return c.json({ nodes, samples } satisfies DemoNetwork)
    })

    app.post('/api/v1/demo/nodes', async c => {
      if (living + starting >= MAX_NODES) throw new Refusal(409, `The demo runs at most ${MAX_NODES} nodes.`)
      starting++
      const node = await testnet.add().finally(() => starting--)
      living++
      return c.json({ id: node.peerId.toString() })
    })

    app.delete('/api/v1/demo/nodes/:id', async c => {
      const id = c.req.param('id')
      const node = testnet.nodes.find(node => node.peerId.toString() === id)
      if (node === undefined || crashing.has(id)) throw new Refusal(409, 'That node is not running.')
      if (living <= MIN_NODES) throw new Refusal(409, 'A network needs two nodes. Add one first.')
      living--
      crashing.add(id)
      await testnet.crash(node).finally(() => crashing.delete(id))
      return c.json({ id })
    })
  }
}

/** Serves the dashboard for a whole test network. Lookups start at its oldest node. */
export async function serveDemo (testnet: Testnet, samples: string[], address: HostPort): Promise<ApiServer> {
  return serveApi(address, { node: () => testnet.nodes[0], protocol: DEFAULT_PROTOCOL, expectsPeers: () => true, demo: true, routes: [demoRoutes(testnet, samples)] })
}
