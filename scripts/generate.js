// Turns each protobuf schema, and the coder's WebAssembly text, into TypeScript, when that or the lock file is newer.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { modified, root, run } from './run.js'

const folders = [...readdirSync(join(root, 'packages')).map(name => join('packages', name, 'src', 'wire')), join('apps', 'node', 'src', 'bitswap')]

const isOutdated = (target, source) => modified(source) > 0 && Math.max(modified(source), modified('package-lock.json')) > modified(target)

for (const folder of folders) {
  const base = join(folder, 'messages')
  if (isOutdated(`${base}.ts`, `${base}.proto`)) run('protons', `${base}.proto`)
}

const kernel = 'packages/blockstore/src/coding/kernel'
if (isOutdated(`${kernel}.ts`, `${kernel}.wat`)) {
  const { parseWat } = await (await import('wabt')).default()
  const { buffer } = parseWat('kernel.wat', readFileSync(join(root, `${kernel}.wat`), 'utf8')).toBinary({})
  writeFileSync(join(root, `${kernel}.ts`), `export const KERNEL = Uint8Array.of(${buffer.join(', ')})\n`)
}
