// npm runs this before it packs or links a clone, which may not have its build tools yet.
import { install, modified } from './run.js'

const isGlobalFromGit = process.env.npm_config_global === 'true' && process.env._PACOTE_NO_PREPARE_ !== undefined

if (modified('node_modules/typescript') === 0) {
  if (isGlobalFromGit) {
    // Going on would end in a link to the temporary clone, which npm then deletes.
    const url = process.env._PACOTE_NO_PREPARE_.split('\n').at(-1)
    console.error(`npm cannot build a package from git for a global install. Pack it first:\n\n  npm install -g "$(npm pack --silent ${url})"\n`)
    process.exit(1)
  }
  install()
}
await import('./build.js')
