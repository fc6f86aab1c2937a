// Turns each package's protobuf schema into TypeScript, when the schema is newer.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { modified, root, run } from './run.js'

for (const name of readdirSync(join(root, 'packages'))) {
  const base = join('packages', name, 'src', 'wire', 'messages')
  if (modified(`${base}.proto`) <= modified(`${base}.ts`)) continue
  run('protons', `${base}.proto`)
  // Callers hand us plain Uint8Arrays, which the narrower generated type would refuse.
  const output = join(root, `${base}.ts`)
  writeFileSync(output, readFileSync(output, 'utf8').replaceAll(/(^ {2}\w+\??: )Uint8Array<ArrayBuffer>/gm, '$1Uint8Array'))
}
