// Turns each protobuf schema into TypeScript, when the schema or the lock file is newer.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { modified, root, run } from './run.js'

const folders = [...readdirSync(join(root, 'packages')).map(name => join('packages', name, 'src', 'wire')), join('apps', 'node', 'src', 'bitswap')]

for (const folder of folders) {
  const base = join(folder, 'messages')
  const schemaChanged = modified(`${base}.proto`)
  if (schemaChanged > 0 && Math.max(schemaChanged, modified('package-lock.json')) > modified(`${base}.ts`)) run('protons', `${base}.proto`)
}
