// Turns each package's protobuf schema into TypeScript, when the schema or this script is newer.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { modified, root, run } from './run.js'

for (const name of readdirSync(join(root, 'packages'))) {
  const base = join('packages', name, 'src', 'wire', 'messages')
  const schemaChanged = modified(`${base}.proto`)
  if (schemaChanged === 0 || Math.max(schemaChanged, modified('scripts/generate.js')) <= modified(`${base}.ts`)) continue
  run('protons', `${base}.proto`)
  const output = join(root, `${base}.ts`)
  writeFileSync(output, readFileSync(output, 'utf8')
    // Callers hand us plain Uint8Arrays, which the narrower generated type would refuse.
    .replaceAll(/(^ {2}\w+\??: )Uint8Array<ArrayBuffer>/gm, '$1Uint8Array')
    .replace(/^(import \{.*) enumeration,(.*)/m, "$1$2\nimport { enumeration } from './open-enum.ts'"))
}
