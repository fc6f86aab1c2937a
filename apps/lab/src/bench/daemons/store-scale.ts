import { randomBytes } from 'node:crypto'
import { readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import * as CarBufferWriter from '@ipld/car/buffer-writer'
import { sampleFile } from '../../store/sample-file.ts'
import { note } from '../child.ts'
import { Fleet, until } from './fleet.ts'
import type { Daemon } from './fleet.ts'
import type { SampleFile } from '../../store/sample-file.ts'

/** Blocks of 1 MiB with coding 4+2. A slot holds 256 of them. */
const USUAL_FRAGMENT_BYTES = 2 ** 18
/** As many of the smallest blocks, so that the host has as many lanes as with usual ones. */
const SLOT_BYTES = 256 * 512
const LEAVES = 500
const SHARERS = 10_000
const FEW = 100
const SAMPLES = 9

/** Has a daemon collect its garbage at a signal, and write down what is left. */
const REPORTER = `
import { readFileSync, renameSync, writeFileSync } from 'node:fs'
process.on('SIGUSR2', () => {
  gc({ type: 'major', execution: 'sync', flavor: 'last-resort' })
  const { heapUsed, external } = process.memoryUsage()
  const anonymous = 1024 * Number(/RssAnon:\\s*(\\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1])
  writeFileSync(new URL('draft', import.meta.url), JSON.stringify({ heapMB: (heapUsed + external) / 1e6, anonymousMB: anonymous / 1e6 }))
  renameSync(new URL('draft', import.meta.url), new URL('memory', import.meta.url))
})`

interface Memory {
  /** What JavaScript keeps alive, buffers included. */
  heapMB: number
  /** All that is resident, less mapped files, which the system can drop. */
  anonymousMB: number
}

async function storeFlags ({ folder }: Fleet, coding: string): Promise<string[]> {
  await writeFile(join(folder, 'swarm.key'), randomBytes(32).toString('hex'))
  return ['--swarm-key', join(folder, 'swarm.key'), '--storage', '20GB', '--coding', coding, '--no-sync']
}

/** Over HTTP, as a command for each would take hours. */
async function addFile ({ identity, repo }: Daemon, name: string, file: SampleFile): Promise<void> {
  const car = CarBufferWriter.createWriter(new ArrayBuffer(file.reduce((bytes, block) => bytes + CarBufferWriter.blockLength(block), 100)))
  for (const block of file) car.write(block)
  const headers = { authorization: `Bearer ${(await readFile(join(repo, 'token'), 'utf8')).trim()}` }
  const body = car.close() as Uint8Array<ArrayBuffer>
  const answer = await (await fetch(`${identity.api}/api/v1/files?name=${encodeURIComponent(name)}`, { method: 'POST', headers, body })).text()
  if (!answer.includes('"done"')) throw new Error(`an add failed: ${answer}`)
}

/** Runs `work` for each number from `from` up to `to`, `width` at a time. */
async function forEach (from: number, to: number, width: number, work: (at: number) => Promise<unknown>): Promise<void> {
  let next = from
  await Promise.all(Array.from({ length: width }, async () => {
    while (next < to) {
      const at = next++
      if ((at + 1) % Math.ceil(to / 10) === 0) note(`${at + 1} of ${to}`)
      await work(at)
    }
  }))
}

async function memoryOf ({ folder }: Fleet, { process }: Daemon, restMs: number): Promise<Memory> {
  const path = join(folder, 'memory')
  await sleep(restMs)
  await rm(path, { force: true })
  process.child.kill('SIGUSR2')
  await until('the daemon to report its memory', async () => await readFile(path).then(() => true, () => false))
  return JSON.parse(await readFile(path, 'utf8'))
}

/** One host takes in many fragments. Their size plays no part in its memory, so they are tiny, and the slots are cut to match. */
export async function manyFragments ({ fragments, restSeconds }: { fragments: number, restSeconds: number }): Promise<object> {
  return await Fleet.run(async fleet => {
    await writeFile(join(fleet.folder, 'reporter.mjs'), REPORTER)
    const nodeFlags = ['--expose-gc', '--import', pathToFileURL(join(fleet.folder, 'reporter.mjs')).href]
    const init = { nodeFlags, flags: [...await storeFlags(fleet, '1+0'), '--slot-size', `${SLOT_BYTES}`] }
    let host = await fleet.start(init)
    let lots = 0
    const fillTo = async (count: number): Promise<Record<'filled' | 'restarted', Memory> & { startSeconds: number }> => {
      const [from, to] = [lots, lots = Math.ceil(count / LEAVES)]
      await forEach(from, to, 2, async lot => await addFile(host, `${lot}`, sampleFile(...Array.from({ length: LEAVES }, (_, leaf) => `${lot} ${leaf}`))))
      const filled = await memoryOf(fleet, host, 1000 * restSeconds)
      await host.process.kill('SIGTERM')
      const startedAt = performance.now()
      host = await fleet.start({ ...init, repo: host.repo })
      return { filled, startSeconds: (host.readyAt - startedAt) / 1000, restarted: await memoryOf(fleet, host, 1000 * restSeconds) }
    }
    // From a tenth on, so that compiled code and caches of a fixed size do not pass for growth.
    const [tenth, all] = [await fillTo(fragments / 10), await fillTo(fragments)]
    const terabytes = 0.9 * fragments * USUAL_FRAGMENT_BYTES / 1e12
    const growth = (when: 'filled' | 'restarted'): Memory =>
      ({ heapMB: (all[when].heapMB - tenth[when].heapMB) / terabytes, anonymousMB: (all[when].anonymousMB - tenth[when].anonymousMB) / terabytes })
    const { state, host: { lanes = 0 } = {} } = (await host.status()).storage ?? {}
    return { fragments, lanes, state, tenth, all, perTerabyte: { filled: growth('filled'), restarted: growth('restarted') } }
  })
}

async function medianMs (work: (at: number) => Promise<unknown>): Promise<number> {
  const times: number[] = []
  for (let at = 0; at < SAMPLES; at++) {
    const startedAt = performance.now()
    await work(at)
    times.push(performance.now() - startedAt)
  }
  return times.sort((a, b) => a - b)[SAMPLES >> 1]
}

/** Two hosts list ever more files, the first 10,000 of which are one block. */
export async function manyFiles ({ files }: { files: number }): Promise<object> {
  return await Fleet.run(async fleet => {
    const flags = await storeFlags(fleet, '1+1')
    const [adder, other] = [await fleet.add({ flags }), await fleet.add({ flags })]
    await until('the hosts to meet', async () => (await adder.status()).storage?.hosts === 2)
    const add = async (at: number): Promise<void> => await addFile(adder, `file ${at}`, sampleFile(at < SHARERS ? 'shared' : `content ${at}`))
    const measure = async (count: number, from: number): Promise<object> => {
      await forEach(from, count, 24, add)
      const lsFirstLineMs = await medianMs(async () => {
        const ls = other.command('ls')
        await new Promise(resolve => ls.child.stdout.once('data', resolve))
        ls.child.kill()
      })
      const startedAt = performance.now()
      await other.command('ls').succeeded()
      const lsSeconds = (performance.now() - startedAt) / 1000
      const rmMs = await medianMs(async at => await other.command('rm', `file ${(from === 0 ? 0 : SAMPLES) + at}`).succeeded())
      return { files: count, lsFirstLineMs, lsSeconds, rmMs }
    }
    return { few: await measure(FEW, 0), many: await measure(files, FEW) }
  })
}
