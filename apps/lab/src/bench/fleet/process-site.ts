import { fork } from 'node:child_process'
import { once } from 'node:events'
import { extname } from 'node:path'
import type { Setup, Site } from './site.ts'

type Method = Exclude<keyof Site, 'kill'>

/** Hundreds of nodes share each heap. */
const HEAP_FLAGS = ['--max-old-space-size=6000', '--max-semi-space-size=64']

export interface Order {
  number: number
  method: Method
  args: unknown[]
}

/** A site in a process of its own, which ends with ours. */
export function startProcess (setup: Setup): Site {
  // The extension is ours: `.ts` in tests and `.js` once built.
  const child = fork(new URL(`worker${extname(import.meta.url)}`, import.meta.url), [JSON.stringify(setup)], {
    stdio: ['ignore', 2, 2, 'ipc'], serialization: 'advanced', execArgv: [...process.execArgv, ...HEAP_FLAGS]
  })
  const waiting = new Map<number, PromiseWithResolvers<never>>()
  const exited = once(child, 'exit').then(([code, signal]) => {
    for (const { reject } of waiting.values()) reject(new Error(`a process of the fleet ended (${signal ?? code})`))
  })
  child.on('message', ({ number, result, error }: { number: number, result: never, error?: string }) => {
    if (error === undefined) waiting.get(number)?.resolve(result)
    else waiting.get(number)?.reject(new Error(error))
    waiting.delete(number)
  })

  let sent = 0
  const remote = (method: Method) => (...args: unknown[]): Promise<never> => {
    const reply = Promise.withResolvers<never>()
    waiting.set(++sent, reply)
    child.send({ number: sent, method, args } satisfies Order, error => { if (error !== null) reply.reject(error) })
    return reply.promise
  }
  return {
    start: remote('start'),
    join: remote('join'),
    provide: remote('provide'),
    lookUp: remote('lookUp'),
    standings: remote('standings'),
    usage: remote('usage'),
    async kill () {
      child.kill('SIGKILL')
      await exited
    }
  }
}
