// The commands on the store's list of files.
import type { ApiEvent, ListedFile } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import type { Call } from '../cli/client.ts'
import { EXIT_FAILED } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { noteFailure } from '../cli/failure.ts'
import { columns, drained, note, plain, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { UsageError, reportOf } from '../errors.ts'
import type { ErrorReport } from '../errors.ts'
import { describeFileState, formatBytes, formatCount, plural, shellWord } from '../format.ts'
import { parseCid } from '../input/cid.ts'
import { choiceAmong, isChoice, notListed } from '../choice.ts'
import { entriesCalled, pathOf, tryTarget } from '../storage/target.ts'

type Result<Type> = Omit<Extract<ApiEvent, { type: Type }>, 'type'>

const LINES_AT_ONCE = 256
/** The widths of a CID, a size, a time and the end of a peer id. They are fixed, so that a long list prints as it comes. */
const WIDTHS = [59, 7, 20, 9]

/** Quoted where a reader could not tell where it starts or ends. */
export const shown = (name: string, isFolder: boolean): string => (/^[\s']|\s$/.test(name) ? shellWord(name) : name) + (isFolder ? '/' : '')

const lineOf = (cells: string[]): string => cells.map((cell, at) => cell.padEnd(WIDTHS[at] ?? 0)).join('  ')

/** One that has no CID yet goes by its id. */
function describe (file: ListedFile): string {
  const { id, cid, size, state, addedAt, addedBy, name, isFolder } = file
  const timeOrState = state === 'whole' ? addedAt.replace(/\.\d+/, '') : describeFileState(file)
  return lineOf([cid || id, formatBytes(size), timeOrState, `…${addedBy.slice(-8)}`, shown(name || '-', isFolder)])
}

/** The events of one type that a call brings, while its progress is shown. */
async function resultsOf<Type extends 'file' | 'released'> (client: DaemonClient, call: Call, type: Type, doing: string): Promise<Array<Result<Type>>> {
  const results: Array<Result<Type>> = []
  await withProgress(doing, async progress => {
    for await (const event of client.events(call)) {
      if (event.type === 'checking') progress.update(`${doing}: ${plural(event.blocks, 'block')}`)
      const { type: found, ...result } = event
      if (found === type) results.push(result as Result<Type>)
    }
  })
  return results
}

async function * lotsOfFiles (client: DaemonClient): AsyncGenerator<ListedFile[]> {
  const lot: ListedFile[] = []
  for await (const { type, ...file } of client.events({ path: 'files' })) {
    if (type === 'file' && lot.push(file as ListedFile) === LINES_AT_ONCE) yield lot.splice(0)
  }
  if (lot.length > 0) yield lot
}

export async function listFiles ({ repo, json }: CommonFlags): Promise<void> {
  const adders = new Map<string, { id: string, files: number, bytes: number }>()
  for await (const files of lotsOfFiles(await DaemonClient.of(repo))) {
    const isFirst = adders.size === 0
    if (json) process.stdout.write(plain(`${isFirst ? '{"files":[' : ','}${files.map(file => JSON.stringify(file)).join()}`))
    else print(...isFirst ? [lineOf(['CID', 'SIZE', 'ADDED', 'BY', 'NAME'])] : [], ...files.map(describe))
    for (const { addedBy: id, bytes } of files) {
      const adder = adders.get(id)
      adders.set(id, { id, files: (adder?.files ?? 0) + 1, bytes: (adder?.bytes ?? 0) + bytes })
    }
    await drained()
  }
  const largestFirst = [...adders.values()].sort((a, b) => b.bytes - a.bytes)
  if (json) print(`${adders.size === 0 ? '{"files":[' : ''}],"adders":${JSON.stringify(largestFirst)}}`)
  else if (adders.size === 0) note('Nothing is listed. For blocks that no file on the list explains, use --unlisted.')
  else print('', ...columns([['ADDED BY', 'FILES', 'SPACE'], ...largestFirst.map(({ id, files, bytes }) => [id, formatCount(files), formatBytes(bytes)])]))
}

export async function listPinning ({ repo, json }: CommonFlags): Promise<void> {
  const files = await resultsOf(await DaemonClient.of(repo), { path: 'files', query: { pinning: '' } }, 'file', 'Listing')
  if (json) return printJson({ files })
  if (files.length === 0) return note('Every pin is whole.')
  for (const { id, cid, name = '', pin } of files) print([id, cid, shown(name || '-', false), pin?.trouble ?? 'It is being fetched, if its daemon runs.'].join('  '))
}

export async function listUnlisted ({ repo, json }: CommonFlags): Promise<void> {
  const files = (await resultsOf(await DaemonClient.of(repo), { path: 'unlisted' }, 'file', 'Listing')).sort((a, b) => b.size - a.size)
  if (json) return printJson({ files })
  if (files.length === 0) return note('There are no unlisted files.')
  for (const line of columns([['CID', 'SIZE', 'TYPE'], ...files.map(({ cid, size, isFolder }) => [cid, formatBytes(size), isFolder ? 'folder' : 'file'])])) print(line)
}

function showRemoved ({ id, cid, name = '', released, shared, unlisted }: Result<'released'>): void {
  const kept = shared + unlisted === 0 ? '' : `, and kept ${formatCount(shared + unlisted)} that other files need`
  print(`Removed ${cid || id}${name === '' ? '' : ` (${name})`}: released ${plural(released, 'block')}${kept}.`)
  if (unlisted > 0) note(`${plural(unlisted, 'block')} of it may belong to files that are not on the list. See "shingle ls --unlisted".`)
}

interface RemoveFlags extends CommonFlags {
  unlisted?: boolean
  all?: boolean
}

/** The routes that remove what the input means. */
async function routesFor (client: DaemonClient, input: string, { unlisted, all }: RemoveFlags): Promise<string[]> {
  // An unset shell variable must not remove the files that have no name.
  if (input === '') throw new UsageError('The name is empty. Nothing was removed.')
  const target = tryTarget(input)
  const files = unlisted ? [] : await entriesCalled(client, input)
  if (files.length === 0 && target !== undefined && target.names.length > 0) {
    throw new UsageError(`${pathOf(target)} is inside a folder, and only what was added can be removed. Nothing was.`)
  }
  if (unlisted) return [`unlisted/${target?.cid ?? parseCid(input)}`]
  if (files.length === 0) throw notListed(input)
  if (files.length > 1 && !all) throw choiceAmong(input, files, 'id', 'Give the id of one, or --all:')
  return files.map(({ id }) => `files/${id}`)
}

export async function remove (inputs: string[], flags: RemoveFlags): Promise<void> {
  const client = await DaemonClient.of(flags.repo)
  const removed: Array<Result<'released'>> = []
  const failures: Array<{ cid: string, error: ErrorReport }> = []
  const fail = (input: string, error: ErrorReport): void => {
    failures.push({ cid: input, error })
    noteFailure(error, error.name === 'NotFoundError' || isChoice(error) ? '' : `Cannot remove ${input}. `)
    process.exitCode = EXIT_FAILED
  }
  // All are looked up first, so that a mistake in one removes none.
  const routes = new Map<string, string>()
  for (const input of new Set(inputs)) {
    try {
      for (const route of await routesFor(client, input, flags)) routes.set(route, input)
    } catch (error) {
      if (error instanceof UsageError) throw error
      fail(input, reportOf(error))
    }
  }
  for (const [path, input] of routes) {
    try {
      const [file] = await resultsOf(client, { method: 'DELETE', path }, 'released', 'Removing')
      removed.push(file)
      if (!flags.json) showRemoved(file)
    } catch (error) {
      fail(input, reportOf(error))
    }
  }
  if (flags.json) printJson({ removed, failures })
}
