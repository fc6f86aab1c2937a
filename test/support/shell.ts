import { execFile } from 'node:child_process'
import { delimiter } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** A user's environment: without what `npm run` adds, and so without our build tools on the path. */
const USER_ENV = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_(registry|cache|userconfig))|NODE_OPTIONS|INIT_CWD|FORCE_COLOR)/.test(name))),
  PATH: process.env.PATH!.split(delimiter).filter(folder => !folder.includes('node_modules')).join(delimiter),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true'
}

/** Runs a line of shell as a user would, and gives what it printed. If it fails, the error has all of its output. */
export async function shell (cwd: string, line: string, env: Record<string, string> = {}): Promise<string> {
  return await new Promise((resolve, reject) => {
    execFile('bash', ['-eo', 'pipefail', '-c', line], { cwd, env: { ...USER_ENV, ...env }, maxBuffer: 2 ** 26 }, (error, stdout, stderr) => {
      if (error === null) resolve(stdout.trimEnd())
      else reject(new Error(`"${line}" failed in ${cwd}:\n${stdout.slice(-4000)}\n${stderr.slice(-4000)}`))
    })
  })
}
