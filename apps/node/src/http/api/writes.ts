import type { CID } from 'multiformats/cid'
import { UsageError, reportOf } from '../../errors.ts'
import { tryCid, whyNotCid } from '../../input/cid.ts'
import { readAtMost, readLines, tidy } from '../../input/text.ts'
import type { ShingleNode } from '../../node.ts'
import { slices } from '../../slices.ts'
import type { RequestContext, Routes } from '../context.ts'
import { bodyOf, nameOf } from '../convert.ts'
import { Refusal, isNotFound } from '../errors.ts'
import { streamEvents } from '../events.ts'
import { admit, ownerOnly } from '../guards.ts'

const MAX_WRITES = 64
/** `provideMany` returns its failures all together, so a longer list goes in several calls. */
const KEYS_PER_CALL = 65_536
const WITHDRAWALS_AT_ONCE = 256
const LISTED_IN_A_LINE = 256
/** A bound on the request alone. The router holds a value to the network's own, smaller limit. */
const MAX_VALUE_BYTES = 16 << 20

/** Reads a CID from each line, as fast as they are taken. A bad line ends the list, and `finish` then names it. */
function cidsOf (c: RequestContext): { cids: AsyncGenerator<CID>, finish(): void } {
  let problem: string | undefined
  async function * read (): AsyncGenerator<CID> {
    let number = 0
    for await (const lines of readLines(bodyOf(c))) {
      for (const line of lines.map(tidy)) {
        number++
        const cid = tryCid(line)
        if (cid !== undefined) {
          yield cid
        } else if (line !== '') {
          problem = `Line ${number}: ${whyNotCid(line)} Only the lines before it were taken.`
          return
        }
      }
    }
  }
  return { cids: read(), finish () { if (problem !== undefined) throw new UsageError(problem) } }
}

/** By our own records, or else by the network's, which outlast our datastore. Undefined if the network cannot tell. */
async function isPublished ({ peerId, services: { dht } }: ShingleNode, name: string, options: { signal: AbortSignal }): Promise<boolean | undefined> {
  const ask = async (useNetwork: boolean): Promise<boolean | undefined> =>
    await dht.resolve(peerId, name, { ...options, useNetwork }).then(() => true, (error: unknown) => isNotFound(error) ? false : undefined)
  return await ask(false) === true || await ask(true)
}

export const writeRoutes: Routes = (app, api) => {
  const admitted = admit(api, MAX_WRITES)

  app.post('/api/v1/provide', admitted, c => streamEvents(c, async sink => {
    const { cids, finish } = cidsOf(c)
    const tally = { succeeded: 0, failed: 0 }
    for await (const slice of slices(cids, KEYS_PER_CALL)) {
      const { provided, failed } = await api.node().services.dht.provideMany(slice, {
        signal: c.get('signal'),
        onProgress ({ type, detail }) {
          if (type === 'shingle:provide-many') sink.offer({ type: 'progress', succeeded: tally.succeeded + detail.provided, failed: tally.failed + detail.failed })
        }
      })
      tally.succeeded += provided
      tally.failed += failed.length
      for (const { cid, error } of failed) await sink.send({ type: 'failed', cid: cid.toString(), error: reportOf(error) })
    }
    await sink.send({ type: 'progress', ...tally })
    finish()
  }))

  app.post('/api/v1/unprovide', admitted, c => streamEvents(c, async sink => {
    const { cids, finish } = cidsOf(c)
    const signal = c.get('signal')
    const tally = { succeeded: 0, failed: 0 }
    const withdraw = async (): Promise<void> => {
      for await (const cid of cids) {
        try {
          await api.node().services.dht.cancelReprovide(cid, { signal })
          if (++tally.succeeded % WITHDRAWALS_AT_ONCE === 0) sink.offer({ type: 'progress', ...tally })
        } catch (error) {
          signal.throwIfAborted()
          tally.failed++
          await sink.send({ type: 'failed', cid: cid.toString(), error: reportOf(error) })
        }
      }
    }
    await Promise.all(Array.from({ length: WITHDRAWALS_AT_ONCE }, withdraw))
    await sink.send({ type: 'progress', ...tally })
    finish()
  }))

  app.put('/api/v1/names', admitted, async c => {
    const name = nameOf(c)
    const value = await readAtMost(bodyOf(c), MAX_VALUE_BYTES)
    if (value === undefined) throw new Refusal(413, 'The value is far too large. Publish a CID, and provide the content.')
    await api.node().services.dht.publish(name, value, { signal: c.get('signal') })
    return c.json({ peerId: api.node().peerId.toString(), name })
  })

  app.delete('/api/v1/names', admitted, async c => {
    const name = nameOf(c)
    const [node, options] = [api.node(), { signal: c.get('signal') }]
    const wasPublished = await isPublished(node, name, options)
    // Also if it was not: a holder that is away may have it.
    await node.services.dht.unpublish(name, options)
    return c.json({ peerId: node.peerId.toString(), name, wasPublished })
  })

  app.get('/api/v1/provided', ownerOnly, admitted, c => streamEvents(c, async sink => {
    for await (const slice of slices(api.node().services.dht.provided({ signal: c.get('signal') })[Symbol.asyncIterator](), LISTED_IN_A_LINE)) {
      const [names, cids]: string[][] = [[], []]
      for await (const item of slice) {
        if (item.type === 'name') names.push(item.name)
        else cids.push(item.cid.toString())
      }
      await sink.send({ type: 'provided', names, cids })
    }
  }))
}
