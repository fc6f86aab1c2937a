import { spawnSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))

/** When a file in the project last changed, or 0 if it does not exist. */
export const modified = path => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0

/** Runs a command in the project's root. Its output goes to stderr, because callers may print JSON on stdout. */
export function run (command, ...args) {
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    stdio: ['ignore', 2, 2],
    shell: process.platform === 'win32',
    env: { ...process.env, PATH: join(root, 'node_modules', '.bin') + delimiter + process.env.PATH }
  })
  if (status !== 0) {
    console.error(`"${[command, ...args].join(' ')}" failed${error ? `: ${error.message}` : ''}`)
    process.exit(status ?? 1)
  }
}

/** Installs the locked dependencies here, whatever flags the npm that runs us was given. */
export function install () {
  console.error('Installing dependencies. This takes a minute or two, once.')
  run('npm', 'ci', '--prefix', '.', '--global=false', '--dry-run=false', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error')
}
