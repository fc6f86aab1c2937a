import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import * as shingle from '@shingle/dht'
import { resolveConfig } from '@shingle/overlay'
import { expect } from 'chai'
import { ShingleMetrics } from '../../packages/dht/src/metrics.ts'
import { programIn } from '../support/doc-programs.ts'
import { Nodes, statusOf } from '../support/nodes.ts'

const root = new URL('../..', import.meta.url)
const read = page => readFileSync(new URL(`docs/${page}`, root), 'utf8')

describe('the library docs', () => {
  for (const page of ['README.md', 'docs/api.md', 'docs/moving-from-kad-dht.md', 'docs/kad-gateway.md']) {
    it(`print what they say when the examples of ${page} are run, and the program exits by itself`, async () => {
      const { program, promised } = programIn(new URL(page, root))
      const flags = ['--experimental-transform-types', '--conditions=shingle-source', '--input-type=module']
      const { stdout } = await promisify(execFile)(process.execPath, [...flags, '--eval', program], { cwd: root, timeout: 110_000, env: { ...process.env, FORCE_COLOR: '0' } })

      expect(stdout.trimEnd().split('\n')).to.deep.equal(promised)
    })
  }

  describe('list', () => {
    const rowsOf = heading => [...read('api.md').split(`\n## ${heading}\n`)[1].split('\n## ')[0].matchAll(/^\| (`.*?) \| (.*?) \|/gm)]
    const namesIn = heading => rowsOf(heading).flatMap(([, cell]) => [...cell.matchAll(/`(.+?)`/g)].map(([, name]) => name))

    it('every limit with its default', () => {
      const amount = cell => parseInt(cell.replace(',', '')) * 1024 ** (['KiB', 'MiB', 'GiB'].indexOf(cell.slice(-3)) + 1)
      expect(Object.fromEntries(rowsOf('Limits').map(([, name, cell]) => [name.slice(1, -1), amount(cell)]))).to.deep.equal(resolveConfig().limits)
    })

    it('every error', () => {
      expect(namesIn('Errors')).to.include.members(Object.keys(shingle).filter(name => name.endsWith('Error')))
    })

    it('every field of the status', async () => {
      const { records, ...fields } = statusOf(await new Nodes().start({}, { start: false }))
      const optional = ['lastMismatch', 'cutOff', 'clockSkewMs', 'loading']
      expect(namesIn('Status')).to.have.members([...Object.keys(fields), ...Object.keys(records).map(name => `records.${name}`), ...optional])
    })

    it('every metric', () => {
      const names: string[] = []
      // eslint-disable-next-line no-new
      new ShingleMetrics(new Proxy({}, { get: () => name => names.push(name) }) as any, 'shingle', statusOf as any)
      expect(namesIn('Metrics')).to.have.members(names)
    })
  })
})
