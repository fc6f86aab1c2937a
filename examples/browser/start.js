// Starts three daemons that a browser can dial, and serves the page. Everything stays on loopback.
import { spawn } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { InvalidArgumentError, program } from 'commander'
import { context, stop } from 'esbuild'

function toPort (text) {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError('A port is a number up to 65535.')
  return Number(text)
}

const { port } = program.name('npm run example:browser --')
  .option('--port <number>', 'where to serve the page (default: 8000, or the next that is free)', toPort).parse().opts()

const here = path => fileURLToPath(new URL(path, import.meta.url))
const folder = mkdtempSync(join(tmpdir(), 'shingle-example-'))
const daemons = []

process.once('SIGINT', () => process.exit()).once('SIGTERM', () => process.exit()).once('exit', () => {
  // The bundler is a process too, and can outlive this one while it serves.
  stop()
  for (const daemon of daemons) daemon.kill('SIGKILL')
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
})

async function startDaemon (...flags) {
  const daemon = spawn(process.execPath, [
    here('../../apps/node/dist/bin.js'), 'daemon', '--json', '--repo', join(folder, `repo-${daemons.length}`), '--api', '127.0.0.1:0',
    '--listen', '/ip4/127.0.0.1/tcp/0', '--listen', '/ip4/127.0.0.1/tcp/0/ws', '--relay-server', '--no-client', ...flags
  ], { env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('SHINGLE_'))) })
  daemons.push(daemon)
  let log = ''
  daemon.stderr.on('data', text => { log = (log + text).slice(-2000) })
  const { done, value } = await createInterface({ input: daemon.stdout })[Symbol.asyncIterator]().next()
  if (done) throw new Error(`A daemon did not start: ${log}`)
  return JSON.parse(value)
}

try {
  const first = await startDaemon()
  const contact = first.addresses.find(address => !address.includes('/ws/'))
  const others = await Promise.all([startDaemon('--bootstrap', contact), startDaemon('--bootstrap', contact)])

  // Any one of them is enough to find the rest.
  const bootstrap = [first, ...others].flatMap(({ addresses }) => addresses).filter(address => address.includes('/ws/'))
  const bundler = await context({
    entryPoints: [here('page.js')],
    outdir: here('.'),
    write: false,
    bundle: true,
    format: 'esm',
    outExtension: { '.js': '.bundle.js' },
    define: { BOOTSTRAP: JSON.stringify(bootstrap) }
  })
  const served = await bundler.serve({ host: '127.0.0.1', port, servedir: here('.') })
  console.log(`Open http://127.0.0.1:${served.port} in two tabs. A daemon's dashboard is at ${first.api}. Ctrl-C stops it all.`)
} catch (error) {
  console.error(error.message)
  process.exit(1)
}
