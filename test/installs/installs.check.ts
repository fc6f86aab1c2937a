// Installs the package in each way that a user may, and does the main job from each. `npm run test:installs` runs it.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect } from 'chai'
import { Daemons, cidOf } from '../support/daemons.ts'
import { programIn } from '../support/doc-programs.ts'
import { failureOf } from '../support/nodes.ts'
import { ROOT, shell } from '../support/shell.ts'

const manifestIn = folder => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

const OLDEST_LIBP2P = manifestIn(ROOT).peerDependencies.libp2p.replace('^', '')
const BESIDE_LIBP2P = '@chainsafe/libp2p-noise @libp2p/identify @libp2p/tcp @libp2p/yamux'
/** The last commit, without changes made since. */
const GIT_URL = `git+${pathToFileURL(ROOT).href.slice(0, -1)}`

/** Node's own warnings, such as of a listener leak, go to standard error and change no exit code. */
const NODE_WARNING = /^\(node:\d+\) .*Warning.*/m

/** What a program prints. It must give no warning. */
async function outputOf (folder, line) {
  const output = await shell(folder, `${line} 2> stderr.txt || { cat stderr.txt >&2; exit 1; }`)
  expect(readFileSync(join(folder, 'stderr.txt'), 'utf8')).to.not.match(NODE_WARNING)
  return output
}

describe('an install', () => {
  const scratch = new Daemons()
  const daemons = new Daemons()
  let tarball, nodes, pnpms

  before(async () => {
    const folder = scratch.folder()
    tarball = join(folder, await shell(ROOT, `npm pack --silent --pack-destination ${folder}`))
    await shell(folder, 'npm install --prefix . node-20@npm:node@20.19 pnpm-10@npm:pnpm@10 pnpm-12@npm:pnpm@12 --dangerously-allow-all-scripts')
    const binOf = (name, command) => {
      const installed = join(folder, 'node_modules', name)
      return join(installed, manifestIn(installed).bin[command])
    }
    nodes = [binOf('node-20', 'node'), process.execPath]
    pnpms = { 10: binOf('pnpm-10', 'pnpm'), 12: binOf('pnpm-12', 'pnpm') }
    expect(await Promise.all(nodes.map(node => shell(folder, `${node} -p 'parseInt(process.versions.node)'`)))).to.deep.equal(['20', '24'])
  })

  afterEach(async () => await daemons.stop())
  after(async () => await scratch.stop())

  async function project (...lines) {
    const folder = daemons.folder()
    cpSync(new URL('project', import.meta.url), folder, { recursive: true })
    writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }')
    for (const line of lines) await shell(folder, line)
    return folder
  }

  async function expectLibraryWorks (folder) {
    const { program, promised } = programIn(join(ROOT, 'README.md'))
    writeFileSync(join(folder, 'readme.mjs'), program.replace("'@shingle/dht'", "'shingle'"))
    await shell(folder, `${join(ROOT, 'node_modules/.bin/tsc')} -p .`)
    for (const node of nodes) {
      expect(await outputOf(folder, `${node} app.js`)).to.contain('ok: the provider is found')
      expect((await outputOf(folder, `${node} readme.mjs`)).split('\n')).to.deep.equal(promised)
    }
  }

  async function expectCommandWorks (command) {
    for (const node of nodes) {
      const shingle = ['env', `PATH=${dirname(node)}${delimiter}${process.env.PATH}`, command]
      const provider = await daemons.start({ shingle, args: ['--kad'] })
      const reader = await daemons.start({ shingle, join: provider })
      const cid = cidOf(command).toString()
      const provided = await provider.run('provide', cid)
      expect(provided.code, provided.stderr).to.equal(0)
      expect((await reader.run('find-providers', cid)).stdout).to.contain(provider.peerId)
      expect(await (await fetch(reader.api)).text()).to.contain('<title>')
      for (const { stderr } of [provider.process, reader.process, provided]) expect(stderr).to.not.match(NODE_WARNING)
    }
  }

  describe('by npm works', () => {
    it('from the tarball, in an empty project', async () => {
      const folder = await project(`npm install ${tarball}`)
      await expectLibraryWorks(folder)
      for (const node of nodes) await outputOf(folder, `${node} node_modules/.bin/shingle demo`)
    })

    it('for the router alone, which adds few packages to libp2p, and has the testnet', async () => {
      const folder = await project(`npm install libp2p multiformats ${BESIDE_LIBP2P}`)
      const count = async () => (await shell(folder, 'npm ls --all --parseable')).split('\n').length
      const before = await count()
      await shell(folder, `npm install ./${await shell(ROOT, `npm pack --silent -w @shingle/dht --pack-destination ${folder}`)}`)
      expect(await count() - before).to.be.within(1, 15)
      expect(await shell(ROOT, 'git status --porcelain --ignored packages/dht')).to.not.match(/LICENSE|saved|node_modules/)

      const { program, promised } = programIn(join(ROOT, 'README.md'))
      writeFileSync(join(folder, 'readme.mjs'), program)
      const app = readFileSync(join(folder, 'app.ts'), 'utf8').replace(/, blocks: .* }$/m, ' }').replace(/^.*(block ?store|gateway).*\n/gim, '')
      writeFileSync(join(folder, 'app.ts'), app.replaceAll("'shingle", "'@shingle/dht"))
      await shell(folder, `${join(ROOT, 'node_modules/.bin/tsc')} -p .`)
      for (const node of nodes) {
        expect(await outputOf(folder, `${node} app.js`)).to.contain('ok: the provider is found')
        expect((await outputOf(folder, `${node} readme.mjs`)).split('\n')).to.deep.equal(promised)
      }
    })

    it('from a git URL', async () => {
      await expectLibraryWorks(await project(`npm install ${GIT_URL}`))
    })

    for (const libp2p of [OLDEST_LIBP2P, '3.1']) {
      it(`in a project that has libp2p ${libp2p} and multiformats 13`, async () => {
        const folder = await project(`npm install --save-exact libp2p@${libp2p} multiformats@13 ${BESIDE_LIBP2P}`, `npm install ${tarball}`)
        expect(manifestIn(join(folder, 'node_modules/libp2p')).version).to.contain(libp2p)
        await expectLibraryWorks(folder)
        await expectCommandWorks(join(folder, 'node_modules/.bin/shingle'))
      })
    }

    it('globally, from the tarball', async () => {
      await expectCommandWorks(join(await project(`npm install -g --prefix . ${tarball}`), 'bin/shingle'))
    })

    it('globally, from a git URL, by the command that a direct attempt suggests', async () => {
      const prefix = await project()
      const { message } = await failureOf(shell(prefix, `npm install -g ${GIT_URL}`, { npm_config_prefix: prefix }))
      await shell(prefix, /npm install -g "\$\(npm pack .*\)"/.exec(message)[0], { npm_config_prefix: prefix })
      await expectCommandWorks(join(prefix, 'bin/shingle'))
    })
  })

  // When this fails, npm has been mended, and scripts/prepare.js can stop turning such installs away.
  it('from git with -g is beyond npm, for any package that has a build step', async () => {
    const source = daemons.folder()
    writeFileSync(join(source, 'package.json'), JSON.stringify({ name: 'tiny', version: '1.0.0', bin: 'built.js', scripts: { prepare: 'echo > built.js' } }))
    await shell(source, 'git init --quiet && git add . && git -c user.name=test -c user.email=test@localhost commit --quiet --message tiny')
    const prefix = await project()
    await shell(prefix, `npm install -g git+file://${source}`, { npm_config_prefix: prefix }).catch(() => {})
    expect(existsSync(join(prefix, 'bin/tiny'))).to.equal(false)
    await shell(prefix, `npm install -g "$(npm pack --silent git+file://${source})"`, { npm_config_prefix: prefix })
    expect(existsSync(join(prefix, 'bin/tiny'))).to.equal(true)
  })

  for (const release of [10, 12]) {
    describe(`by pnpm ${release} works`, () => {
      it(`in a project that has libp2p ${OLDEST_LIBP2P} and multiformats 13`, async () => {
        const pnpm = pnpms[release]
        const folder = await project(`${pnpm} add libp2p@${OLDEST_LIBP2P} multiformats@13 ${BESIDE_LIBP2P}`, `${pnpm} add --allow-build=classic-level ${tarball}`)
        await expectLibraryWorks(folder)
        await expectCommandWorks(join(folder, 'node_modules/.bin/shingle'))
      })

      it('globally', async () => {
        const home = await project(`export PNPM_HOME=$PWD PATH=$PWD:$PWD/bin:$PATH; ${pnpms[release]} add -g --allow-build=classic-level ${tarball}`)
        await expectCommandWorks(['bin/shingle', 'shingle'].map(path => join(home, path)).find(existsSync))
      })
    })
  }

  it('beside libp2p 2 fails at start, and names that version', async () => {
    const folder = await project('npm install libp2p@2.10.0 @libp2p/identify@3', `npm install ${tarball}`)
    for (const node of nodes) {
      expect((await failureOf(shell(folder, `${node} libp2p-2.js`))).message).to.contain('Shingle needs libp2p 3.x, and this node runs libp2p 2.10.0')
    }
  })
})
