import { readFileSync } from 'node:fs'

/** A page's JavaScript as one program, and the lines that its comments say it prints. */
export function programIn (page: string | URL): { program: string, promised: string[] } {
  const program = [...readFileSync(page, 'utf8').matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code).join('\n')
  const promised = [...program.matchAll(/console\.log\(.*\) \/\/ (.*)/g)].map(([, line]) => line)
  if (promised.length === 0) throw new Error(`${page} promises no output`)
  return { program, promised }
}
