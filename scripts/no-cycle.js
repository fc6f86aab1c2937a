// An ESLint rule against cycles between files. Those that exist leave out type imports, which tangle a design just as much.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'

const importsByFile = new Map()

function importsOf (file) {
  if (!importsByFile.has(file)) {
    const paths = [...readFileSync(file, 'utf8').matchAll(/(?:from |import |import\()'(\.[^']+)'/g)].map(([, path]) => resolve(dirname(file), path))
    importsByFile.set(file, paths.filter(path => existsSync(path)))
  }
  return importsByFile.get(file)
}

function pathTo (goal, file, seen) {
  if (file === goal) return [file]
  if (seen.has(file) || !existsSync(file)) return undefined
  seen.add(file)
  for (const next of importsOf(file)) {
    const rest = pathTo(goal, next, seen)
    if (rest !== undefined) return [file, ...rest]
  }
  return undefined
}

export const noCycle = {
  create (context) {
    const folder = dirname(context.filename)
    const check = ({ source }) => {
      if (!String(source?.value).startsWith('.')) return
      const cycle = pathTo(context.filename, resolve(folder, source.value), new Set())
      if (cycle !== undefined) context.report({ node: source, message: `This import comes back: ${cycle.map(file => relative(folder, file)).join(' → ')}` })
    }
    return { ImportDeclaration: check, ImportExpression: check, ExportNamedDeclaration: check, ExportAllDeclaration: check }
  }
}
