import { cpSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'chai'
import ts from 'typescript'
import { programIn } from '../support/doc-programs.ts'
import { ROOT, shell } from '../support/shell.ts'
import { LAST_RELEASE } from './releases.ts'

/** Types that a program makes and hands to us. It is handed all the others. */
const MADE_BY_USERS = /(Init|Options|Components)$|^(Limits|Validator|Selector|Verify|Coding)$/

const COMPILER = { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.NodeNext, strict: true, skipLibCheck: true, types: [] }

/** Lines that compile only if whatever a program could do with an export of `old`, it can do with that of `now`. */
function claimsAbout (symbol, checker) {
  const { name } = symbol
  const { flags } = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
  const [from, to] = MADE_BY_USERS.test(name) ? ['old', 'now'] : ['now', 'old']
  return [
    ...flags & ts.SymbolFlags.Value ? [`now.${name} satisfies typeof old.${name}`] : [],
    ...flags & ts.SymbolFlags.Type ? [`some<${from}.${name}>() satisfies ${to}.${name}`, `some<keyof old.${name}>() satisfies keyof now.${name}`] : []
  ]
}

function errorsIn (file, options) {
  const program = ts.createProgram([file], { ...COMPILER, ...options })
  program.emit()
  return ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) =>
    `${file?.text.split('\n')[file.getLineAndCharacterOfPosition(start).line]}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`)
}

const { commit, folder } = LAST_RELEASE

describe(`a program written for release ${commit}`, () => {
  // Inside our package and outside the release's, so that `shingle` is ours, and both sides' types share one libp2p.
  const scratch = `${folder}-programs`
  const entries = Object.entries(JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).exports).filter(([, files]) => files.types !== undefined)
  const run = async (cwd, program) => await shell(cwd, `'${process.execPath}' --input-type=module --eval "$PROGRAM"`, { PROGRAM: program })

  before(() => {
    rmSync(scratch, { recursive: true, force: true })
    for (const file of globSync(['lib/*.d.ts', 'packages/*/dist/**/*.d.ts'], { cwd: folder })) {
      const inScratch = (_, name, entry = '/index') => `'${join(scratch, 'packages', name, 'dist', entry)}.js'`
      mkdirSync(dirname(join(scratch, file)), { recursive: true })
      writeFileSync(join(scratch, file), readFileSync(join(folder, file), 'utf8').replaceAll(/'@shingle\/(\w+)(\/[\w-]+)?'/g, inScratch))
    }
  })

  after(() => rmSync(scratch, { recursive: true, force: true }))

  for (const [path, files] of entries) {
    const entry = join('shingle', path)

    it(`finds every name that ${entry} exported`, async () => {
      const [released, ours] = await Promise.all([folder, ROOT].map(cwd => run(cwd, `console.log(Object.keys(await import('${entry}')).join())`)))
      expect(ours.split(',')).to.include.members(released.split(','))
    })

    it(`can use every type of ${entry} as it did`, () => {
      const program = ts.createProgram([join(scratch, files.types)], COMPILER)
      const checker = program.getTypeChecker()
      const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(scratch, files.types))))
      const claims = exported.flatMap(symbol => claimsAbout(symbol, checker))
      const head = [`import * as now from '${entry}'`, `import * as old from '${files.default}'`, 'declare function some<T> (): T']
      writeFileSync(join(scratch, 'claims.ts'), [...head, ...claims].join('\n'))

      expect(claims.length).to.be.above(exported.length)
      expect(errorsIn(join(scratch, 'claims.ts'), { noEmit: true })).to.deep.equal([])
    })
  }

  for (const page of ['api.md', 'moving-from-kad-dht.md', 'kad-gateway.md', '../README.md']) {
    it(`prints what the release's ${page} says`, async () => {
      const { program, promised } = programIn(join(folder, 'docs', page))
      expect((await run(ROOT, program)).split('\n')).to.deep.equal(promised)
    })
  }

  it('compiles and runs', async () => {
    cpSync(join(folder, globSync('test/install*/**/app.ts', { cwd: folder })[0]), join(scratch, 'app.ts'))
    expect(errorsIn(join(scratch, 'app.ts'), { rootDir: scratch })).to.deep.equal([])
    expect(await shell(scratch, `'${process.execPath}' app.js`)).to.contain('ok: the provider is found')
  })
})
