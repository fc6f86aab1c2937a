// Installs dependencies if they are missing or older than the lock file, then builds.
import { install, modified } from './run.js'

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) install()
await import('./build.js')
