// Makes @shingle/dht a package of its own for as long as npm packs it: `before` adds its dependencies and the overlay, and `after` takes them out.
// They cannot stay, as `shingle` bundles this workspace, and npm would then bundle all that it depends on.
import { cpSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './run.js'

const inRouter = (...names) => join(root, 'packages/dht', ...names)
const read = path => JSON.parse(readFileSync(path, 'utf8'))
const [manifest, saved] = [inRouter('package.json'), inRouter('package.json.saved')]
const LICENCES = ['LICENSE-APACHE', 'LICENSE-MIT']

// Also before, in case an earlier pack was cut short.
if (existsSync(saved)) renameSync(saved, manifest)
for (const name of ['node_modules', ...LICENCES]) rmSync(inRouter(name), { recursive: true, force: true })

if (process.argv[2] === 'before') {
  const whole = read(join(root, 'package.json'))
  const { needs, scripts, devDependencies, ...own } = read(manifest)
  const versionsOf = names => Object.fromEntries(names.map(name => [name, whole.dependencies[name]]))
  cpSync(manifest, saved)
  for (const name of LICENCES) cpSync(join(root, name), inRouter(name))
  for (const name of ['package.json', 'dist']) cpSync(join(root, 'packages/overlay', name), inRouter('node_modules/@shingle/overlay', name), { recursive: true })
  writeFileSync(manifest, JSON.stringify({
    ...own,
    engines: whole.engines,
    dependencies: versionsOf(needs),
    peerDependencies: whole.peerDependencies,
    bundleDependencies: ['@shingle/overlay']
  }, null, 2))
}
