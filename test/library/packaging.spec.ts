import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { shingleBlockstore } from '@shingle/blockstore'
import { shingleDHT } from '@shingle/dht'
import { expect } from 'chai'
import ts from 'typescript'
import { Nodes } from '../support/nodes.ts'
import { ROOT } from '../support/shell.ts'

const read = path => readFileSync(join(ROOT, path), 'utf8')

describe('the package', () => {
  const { dependencies, peerDependencies, bundleDependencies } = JSON.parse(read('package.json'))
  const bundled = bundleDependencies.map(name => name.replace('@shingle', 'packages'))

  const importedBy = folders => [...new Set(globSync(folders.map(folder => `${folder}/src/**/*.ts`), { cwd: ROOT })
    .flatMap(file => ts.preProcessFile(read(file)).importedFiles)
    .flatMap(({ fileName }) => /^(?![.#]|node:)(@[^/]+\/)?[^/]+/.exec(fileName)?.[0] ?? []))]

  it('depends on all that its shipped code imports', () => {
    expect(Object.keys(dependencies)).to.include.members(importedBy([...bundled, 'apps/node'])).and.to.include('libp2p')
  })

  it('of the router alone needs just what the router imports', () => {
    const { needs } = JSON.parse(read('packages/dht/package.json'))
    expect([...needs, ...Object.keys(peerDependencies)]).to.have.members(importedBy(['packages/dht', 'packages/overlay']))
  })

  // npm takes those for part of the bundle, and leaves empty folders wherever they must nest.
  it('bundles workspaces that list no dependencies of their own', () => {
    for (const folder of bundled) expect(JSON.parse(read(`${folder}/package.json`))).to.not.have.any.keys('dependencies', 'peerDependencies')
  })
})

describe('the libp2p that Shingle is given', () => {
  const nodes = new Nodes()
  after(async () => await nodes.stop())

  for (const [nodeInfo, registrar, named] of [
    [{ name: 'js-libp2p', version: '2.10.0' }, {}, '2.10.0'],
    [{ name: 'my-app', version: '3.0.0' }, {}, '2 or older'],
    [{ name: 'js-libp2p', version: '4.0.0' }, { getMiddleware () {} }, '4.0.0']
  ]) {
    it(`is refused by name if it is ${named}`, () => {
      for (const service of [shingleDHT(), shingleBlockstore({ allow: [] })]) {
        expect(() => service({ nodeInfo, registrar })).to.throw(`Shingle needs libp2p 3.x, and this node runs libp2p ${named}.`)
      }
    })
  }

  it("may go by the application's name and version", async () => {
    for (const nodeInfo of [{ name: 'my-app', version: '7.0.0' }, { version: '1.0.0' }]) expect((await nodes.start({}, { nodeInfo })).status).to.equal('started')
  })
})
