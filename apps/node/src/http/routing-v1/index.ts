// Delegated Routing V1: https://specs.ipfs.tech/routing/http-routing-v1/
import type { PeerId, PeerInfo } from '@libp2p/interface'
import { cors } from 'hono/cors'
import { messageOf } from '../../errors.ts'
import { parseCid, tryCid } from '../../input/cid.ts'
import type { ShingleNode } from '../../node.ts'
import type { Routes } from '../context.ts'
import { toPeerId } from '../convert.ts'
import { Refusal } from '../errors.ts'
import { admit, throttle } from '../guards.ts'
import { getIpns, putIpns } from './ipns.ts'
import { answerWithPeers } from './peer-records.ts'

const MAX_REQUESTS = 1024
/** Anyone may put an IPNS record, and each one is stored by a whole cover. */
const PUTS_PER_SECOND = 10
const PUTS_AT_ONCE = 100

function parsed<T> (parse: (text: string) => T, text: string): T {
  try {
    return parse(text)
  } catch (error) {
    throw new Refusal(422, messageOf(error))
  }
}

async function * findPeer (node: ShingleNode, id: PeerId, signal: AbortSignal): AsyncGenerator<PeerInfo> {
  yield id.equals(node.peerId) ? { id, multiaddrs: node.getMultiaddrs() } : await node.services.dht.findPeer(id, { signal })
}

/** The key of `dht/closest/peers` is a CID or a peer id. */
function multihashOf (text: string): Uint8Array {
  return (tryCid(text)?.multihash ?? toPeerId(text).toMultihash()).bytes
}

export const routingV1Routes: Routes = (app, api) => {
  app.use('/routing/v1/*', cors({ allowMethods: ['GET', 'PUT', 'OPTIONS'], exposeHeaders: ['Etag', 'Retry-After'], maxAge: 86_400 }), admit(api, MAX_REQUESTS))
  const routes = app.basePath('/routing/v1')

  routes.get('/providers/:cid', async c =>
    answerWithPeers(c, 'Providers', api.node().services.dht.findProviders(parsed(parseCid, c.req.param('cid')), { signal: c.get('signal') })))

  routes.get('/peers/:peer', async c =>
    answerWithPeers(c, 'Peers', findPeer(api.node(), parsed(toPeerId, c.req.param('peer')), c.get('signal'))))

  routes.get('/dht/closest/peers/:key', async c =>
    answerWithPeers(c, 'Peers', api.node().services.dht.getClosestPeers(parsed(multihashOf, c.req.param('key')), { signal: c.get('signal') })))

  routes.get('/ipns/:name', async c => getIpns(c, api.node(), c.req.param('name')))
  routes.put('/ipns/:name', throttle(PUTS_PER_SECOND, PUTS_AT_ONCE), async c => putIpns(c, api.node(), c.req.param('name')))

  routes.all('/*', c => {
    const known = /^\/routing\/v1\/(?:providers|peers|ipns|dht\/closest\/peers)(?:\/[^/]*)?$/.test(c.req.path)
    if (known && c.req.method !== 'GET') throw new Refusal(501, `${c.req.method} is not supported here. To announce content, use "shingle provide".`)
    throw new Refusal(400, 'Unknown path. There are providers/{cid}, peers/{peer-id}, dht/closest/peers/{key} and ipns/{name}.')
  })
}
