import type { AnswerDetail, ShingleOptions, Verify } from '@shingle/dht'
import type { Answer } from '../../api-types.ts'
import { UsageError, errorFrom, quote } from '../../errors.ts'
import { parseCid } from '../../input/cid.ts'
import type { RequestContext, Routes } from '../context.ts'
import { nameOf, toFoundPeer, toPeerId, toValue } from '../convert.ts'
import { isNotFound } from '../errors.ts'
import { roundMs, streamEvents } from '../events.ts'
import type { EventSink } from '../events.ts'
import { meaningOf } from '../meaning.ts'
import { admit } from '../guards.ts'

const MAX_LOOKUPS = 256

function toAnswer ({ point, hops, durationMs, wide, path }: AnswerDetail): Answer {
  return {
    point,
    hops,
    durationMs: roundMs(durationMs),
    wide,
    path: path.map(hop => ({ peer: hop.peer.toString(), position: hop.position, durationMs: roundMs(hop.durationMs) }))
  }
}

function verifyOf (c: RequestContext): Verify | undefined {
  const verify = c.req.query('verify')
  if (verify === undefined || verify === 'auto' || verify === 'always' || verify === 'never') return verify
  throw new UsageError(`verify is auto, always or never, not ${quote(verify)}.`)
}

function limitOf (c: RequestContext): number {
  const limit = c.req.query('limit')
  if (limit === undefined) return Infinity
  if (!/^[1-9]\d*$/.test(limit)) throw new UsageError(`limit is a whole number from 1, not ${quote(limit)}.`)
  return Number(limit)
}

/** Streams a lookup's results, with each path that it took. */
function streamLookup (c: RequestContext, work: (sink: EventSink, options: ShingleOptions) => Promise<void>): Response {
  const verify = verifyOf(c)
  return streamEvents(c, async sink => work(sink, {
    verify,
    useCache: c.req.query('fresh') === undefined,
    signal: c.get('signal'),
    onProgress (event) {
      if (event.type === 'shingle:answer') sink.offer({ type: 'answer', ...toAnswer(event.detail) })
    }
  }))
}

function notFoundAs (message: string): (error: unknown) => never {
  return error => { throw isNotFound(error) ? errorFrom({ name: 'NotFoundError', message }) : error }
}

export const lookupRoutes: Routes = (app, api) => {
  const admitted = admit(api, MAX_LOOKUPS)

  app.get('/api/v1/meaning', c => c.json(meaningOf(c.req.query('text') ?? '', api.node().peerId.toString())))

  app.get('/api/v1/providers/:cid', admitted, c => {
    const cid = parseCid(c.req.param('cid'))
    let wanted = limitOf(c)
    return streamLookup(c, async (sink, options) => {
      for await (const provider of api.node().services.dht.findProviders(cid, options)) {
        await sink.send({ type: 'peer', ...toFoundPeer(provider) })
        if (--wanted === 0) break
      }
    })
  })

  app.get('/api/v1/peers/:peer', admitted, c => {
    const id = toPeerId(c.req.param('peer'))
    const node = api.node()
    return streamLookup(c, async (sink, options) => {
      // With `auto` the peer may answer for itself, which leaves no hops to show.
      const ofHolders = { ...options, verify: options.verify ?? 'always' }
      const peer = id.equals(node.peerId)
        ? { id, multiaddrs: node.getMultiaddrs() }
        : await node.services.dht.findPeer(id, ofHolders).catch(notFoundAs(`The peer ${id} was not found. Check that it is running, on this network.`))
      await sink.send({ type: 'peer', ...toFoundPeer(peer) })
    })
  })

  app.get('/api/v1/names/:peer', admitted, c => {
    const id = toPeerId(c.req.param('peer'))
    const name = nameOf(c)
    return streamLookup(c, async (sink, options) => {
      const value = await api.node().services.dht.resolve(id, name, options)
        .catch(notFoundAs(`${id} has published nothing under ${quote(name)}. Check the name, or run "shingle publish" on that node.`))
      await sink.send({ type: 'value', ...toValue(value) })
    })
  })
}
