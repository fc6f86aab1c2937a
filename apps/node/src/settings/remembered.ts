// A repo remembers its offer of storage and its allow list, so that a forgotten flag neither stops the store's writes nor opens it to others.
import { UsageError } from '../errors.ts'
import { formatBytes, plural } from '../format.ts'
import type { Settings } from './table.ts'
import { PARSERS } from './values.ts'
import { readIfPresent, writePrivate } from '../repo/files.ts'
import { lastWords } from '../repo/last-start.ts'
import type { RepoPaths } from '../repo/paths.ts'

const FORMAT = 1

/** The slot size goes with the offer, which may be too small for the default one. */
type Remembered = Pick<Settings, 'storage' | 'slotSize'> & { allow?: string[] }

function parse ({ storage, slotSize, allow }: Record<string, unknown>): Remembered {
  const size = (value: unknown): number | undefined => value === undefined ? undefined : PARSERS.size(value, '') as number
  return { storage: size(storage), slotSize: size(slotSize), allow: allow === undefined ? undefined : PARSERS.peers(allow, '') as string[] }
}

/** A repo that has no such file yet may have the flags of its last start. */
function fromLastStart (paths: RepoPaths): Remembered {
  const words = lastWords(paths) ?? []
  const after = (flag: string): string[] => words.filter((_, at) => words[at - 1] === flag)
  return parse({ storage: after('--storage')[0], slotSize: after('--slot-size')[0], allow: words.includes('--allow') ? after('--allow') : undefined })
}

async function read (paths: RepoPaths): Promise<Remembered | undefined> {
  const stored = await readIfPresent(paths.storeSettings)
  try {
    if (stored === undefined) return fromLastStart(paths)
    const { format, ...fields } = JSON.parse(stored.toString())
    return format === FORMAT && Object.keys(fields).every(name => ['storage', 'slotSize', 'allow'].includes(name)) ? parse(fields) : undefined
  } catch {
    return undefined
  }
}

/** Fills in what the settings leave out. `--no-storage` and `--no-allow` lift what is remembered. The offer also ends with the private network that it was made to. */
export async function withRemembered (paths: RepoPaths, given: Settings, leavesPrivateNetwork: boolean, tell: (message: string) => void): Promise<Settings> {
  const remembered = given.storage !== undefined && given.allow !== undefined ? {} : await read(paths)
  if (remembered === undefined) throw new UsageError(`${paths.storeSettings} is damaged. Start once with both --storage or --no-storage, and --allow or --no-allow.`)
  const settings = { ...given }
  const isOfferOver = leavesPrivateNetwork && (given.allow ?? remembered.allow) === undefined
  if (given.storage === undefined && remembered.storage !== undefined && remembered.storage > 0 && !isOfferOver) {
    Object.assign(settings, { storage: remembered.storage, slotSize: given.slotSize ?? remembered.slotSize })
    tell(`This node offers ${formatBytes(remembered.storage)}, as its repo remembers. To end that, run "shingle drain", or start with --no-storage.`)
  }
  if (given.allow === undefined && remembered.allow !== undefined) {
    settings.allow = remembered.allow
    tell(`This node allows ${plural(remembered.allow.length, 'peer')}, as its repo remembers. To lift that, start with --no-allow.`)
  }
  return settings
}

/** For whoever holds the repo's lock. It writes only what has changed, so a start needs no room on the disk. */
export async function remember (paths: RepoPaths, { storage = 0, slotSize, allow }: Settings): Promise<void> {
  const text = `${JSON.stringify({ format: FORMAT, ...storage > 0 && { storage, slotSize }, ...allow !== false && { allow } })}\n`
  const before = (await readIfPresent(paths.storeSettings))?.toString()
  const isNeeded = before !== undefined || storage > 0 || allow !== undefined || lastWords(paths)?.includes('--storage') === true
  if (isNeeded && text !== before) await writePrivate(paths.storeSettings, text)
}
