// Installs dependencies if they are missing or older than the lock file, then builds.
import { modified, run } from './run.js'

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  console.error('Installing dependencies. This takes a minute or two, once.')
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error')
}
await import('./build.js')
