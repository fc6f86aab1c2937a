import { fork } from 'node:child_process'
import { extname } from 'node:path'

/** Runs a module in a process of its own, so that its CPU time, heap and compiled code are its own too. */
export function runChild<Plan extends object, Result> (module: URL, plan: Plan): Promise<Result> {
  // The extension is ours: `.ts` in tests and `.js` once built.
  const child = fork(new URL(module.href + extname(import.meta.url)), [JSON.stringify(plan)], { stdio: ['ignore', 2, 2, 'ipc'] })
  return new Promise((resolve, reject) => {
    let result: Result | undefined
    child.once('message', message => {
      result = message as Result
      child.disconnect()
    })
    child.once('error', reject)
    child.once('exit', (code, signal) => result === undefined ? reject(new Error(`a benchmark process ended early (${signal ?? code})`)) : resolve(result))
  })
}

/** The child's side. It ends when its parent has the result, or is gone. */
export async function serveParent<Plan, Result extends object> (work: (plan: Plan) => Promise<Result>): Promise<void> {
  process.once('disconnect', () => process.exit())
  process.send?.(await work(JSON.parse(process.argv[2])))
}

export function note (message: string): void {
  console.error(`${new Date().toTimeString().slice(0, 8)} ${message}`)
}
