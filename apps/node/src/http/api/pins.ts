import { aborted } from '../../cli/signals.ts'
import { UsageError, reportOf } from '../../errors.ts'
import { readLines } from '../../input/text.ts'
import { parsePinRequest } from '../../pins/request.ts'
import { Window } from '../../storage/window.ts'
import { bodyOf } from '../convert.ts'
import { streamEvents } from '../events.ts'
import { admit } from '../guards.ts'
import { pinnerOf } from './files.ts'
import type { Watcher } from '../../pins/pinner.ts'
import type { Routes } from '../context.ts'
import type { FileEntry } from '@shingle/blockstore/hosting'

const MAX_OPEN = 16
const LISTED_AT_ONCE = 64
const PROGRESS_MS = 200

function parseLine (line: string): unknown {
  try {
    return JSON.parse(line)
  } catch {
    throw new UsageError('Each line is a JSON object, such as {"cid":"bafy..."}.')
  }
}

export const pinRoutes: Routes = (app, api) => {
  app.post('/api/v1/pins', admit(api, MAX_OPEN), c => {
    const [pinner, self] = [pinnerOf(api), api.node().peerId.toString()]
    return streamEvents(c, async ({ send, offer }) => {
      const files = await pinner.files()
      const tally = { listed: 0, succeeded: 0, failed: 0, bytes: 0 }
      const [seen, outcomes] = [new Set<string>(), new Set<Promise<void>>()]
      const telling = setInterval(() => offer({ type: 'pinning', ...tally }), PROGRESS_MS)

      async function report (cid: string, outcome: FileEntry | Error): Promise<void> {
        const isWhole = !(outcome instanceof Error) && outcome.state === 'whole'
        tally[isWhole ? 'succeeded' : 'failed']++
        if (isWhole) await send({ type: 'file', ...outcome })
        else await send({ type: 'failed', cid, error: outcome instanceof Error ? reportOf(outcome) : { name: 'PinError', message: outcome.pin?.trouble ?? 'It is being removed.' } })
      }

      /** A command that is run again finds its own pins, and takes over those that another daemon has not finished. */
      async function list ({ cid, name, pin }: ReturnType<typeof parsePinRequest>): Promise<void> {
        const { promise, resolve } = Promise.withResolvers<FileEntry | Error>()
        const watcher: Watcher = { onBytes: bytes => { tally.bytes += bytes }, onOutcome: resolve }
        const twins = (await files.find(cid.toString())).filter(file => file.name === name && file.pin?.isRemote !== true)
        const whole = twins.find(({ state }) => state === 'whole')
        const unfinished = twins.filter(file => file.state === 'unfinished' && files.mayRemove(file))
        const begun = unfinished.find(file => file.addedBy === self && file.pin?.hasFailed !== true)
        if (whole !== undefined) resolve(whole)
        else if (begun === undefined) await pinner.request(cid, name, { ...pin, replaces: unfinished.at(-1)?.id }, watcher)
        else pinner.pursue({ ...begun, pin }, watcher)
        tally.listed++
        outcomes.add(promise.then(async outcome => await report(cid.toString(), outcome)))
      }

      try {
        await new Window(LISTED_AT_ONCE).fedBy(async start => {
          for await (const lines of readLines(bodyOf(c))) {
            for (const request of lines.filter(line => line.trim() !== '').map(line => parsePinRequest(parseLine(line)))) {
              const key = `${request.cid.toV1()} ${request.name}`
              if (!seen.has(key)) await start(async () => await list(request))
              seen.add(key)
            }
          }
        })
        await Promise.race([Promise.all(outcomes), aborted(c.get('signal'))])
        await send({ type: 'pinning', ...tally })
      } finally {
        clearInterval(telling)
      }
    })
  })
}
