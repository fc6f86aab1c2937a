// Turns each package's protobuf schema into TypeScript, when the schema or the lock file is newer.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { modified, root, run } from './run.js'

for (const name of readdirSync(join(root, 'packages'))) {
  const base = join('packages', name, 'src', 'wire', 'messages')
  const schemaChanged = modified(`${base}.proto`)
  if (schemaChanged > 0 && Math.max(schemaChanged, modified('package-lock.json')) > modified(`${base}.ts`)) run('protons', `${base}.proto`)
}
