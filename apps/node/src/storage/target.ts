import type { CID } from 'multiformats/cid'
import type { ListedFile } from '../api-types.ts'
import type { DaemonClient } from '../cli/client.ts'
import { UsageError, messageOf, quote } from '../errors.ts'
import { parseCid, tryCid } from '../input/cid.ts'
import { tidy } from '../input/text.ts'
import { choiceAmong } from '../choice.ts'

/** No name on the list is longer. */
const MAX_NAME_CHARS = 1024

export interface Target {
  cid: CID
  /** What the list calls it, if it was given by that. */
  listedAs?: string
  /** The way to it through folders. */
  names: string[]
}

/** A CID in any form, which a path may follow. Only the CID is tidied: the names are exact. */
export function tryTarget (input: string): Target | undefined {
  const parts = input.split('/')
  const at = parts.findIndex(part => tryCid(tidy(part)) !== undefined)
  return at < 0 ? undefined : { cid: parseCid(parts[at]), names: parts.slice(at + 1).filter(name => name !== '') }
}

/** The entries of the list that have this name, CID or id. A folder may be named as `ls` shows it, with a slash. */
export async function entriesCalled (client: DaemonClient, text: string): Promise<ListedFile[]> {
  const files: ListedFile[] = []
  if (text.length > MAX_NAME_CHARS + 1) return files
  for await (const { type, ...file } of client.events({ path: 'files', query: { match: text } })) if (type === 'file') files.push(file as ListedFile)
  return files.length === 0 && /.\/$/.test(text) ? (await entriesCalled(client, text.slice(0, -1))).filter(({ isFolder }) => isFolder) : files
}

/** As `tryTarget`, or with the name or id of a listed file in place of the CID. A name may have slashes of its own. */
export async function findTarget (client: DaemonClient, input: string): Promise<Target> {
  const direct = tryTarget(input)
  if (direct !== undefined) return direct
  const parts = input.split('/')
  for (let length = input === '' ? 0 : parts.length; length > 0; length--) {
    const name = parts.slice(0, length).join('/')
    const entries = name === '' ? [] : await entriesCalled(client, name)
    const files = entries.filter(({ state }) => state === 'whole' || state === 'damaged')
    if (new Set(files.map(({ cid }) => cid)).size > 1) throw choiceAmong(name, files, 'cid', 'Give the CID of one:')
    if (files.length > 0) return { cid: parseCid(files[0].cid), listedAs: files[0].name || undefined, names: parts.slice(length).filter(name => name !== '') }
    if (entries.length > 0) throw new Error(`${quote(name)} is not whole: it is ${entries[0].state === 'removing' ? 'being removed' : 'unfinished'}.`)
  }
  try {
    return { cid: parseCid(input), names: [] }
  } catch (error) {
    throw new UsageError(`${messageOf(error)} Nor is it a name that "shingle ls" shows.`)
  }
}

export const pathOf = ({ cid, names }: Target): string => [cid, ...names].join('/')
