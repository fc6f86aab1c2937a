// One file on the list, and the two forms in which it is kept.
import { beganAt, isAddId } from '../claims/claimants.ts'
import { recordKeyOf } from '../coding/key.ts'

const FORMAT = 2

/** A request to fetch a file from other peers. */
export interface Pin {
  /** Multiaddrs of peers that have it. */
  origins?: string[]
  /** It was made through the Pinning Service API. */
  isRemote?: true
  /** The requester's own. */
  meta?: Record<string, string>
  /** The id of a file that is removed once this one is whole. */
  replaces?: string
  /** Why the last attempt failed. */
  trouble?: string
  /** No attempt can succeed. */
  hasFailed?: true
}

/** What the adder says of a file. */
export interface Description {
  name: string
  /** Empty until the add is finished, unless it is a pin. */
  cid: string
  /** Of the content. */
  size: number
  /** Of its blocks, each counted once. */
  bytes: number
  isFolder: boolean
  addedBy: string
  pin?: Pin
}

export interface FileEntry extends Description {
  /** Of the add, whose claims keep its blocks. */
  id: string
  addedAt: string
  /** `damaged`: it was whole, and a block of it has been found missing. */
  state: 'unfinished' | 'whole' | 'damaged' | 'removing'
}

/** Its add was finished, and its removal has not begun. */
export const isFinished = (file: FileEntry | undefined): boolean => file?.state === 'whole' || file?.state === 'damaged'

export function noteOf ({ name, cid, size, bytes, isFolder, addedBy, pin }: Description): string {
  return JSON.stringify({ format: FORMAT, name, cid, size, bytes, isFolder, addedBy, pin })
}

/** Its fields stay in their order, as the note must come out the same again. */
function pinIn (value: unknown): Pin | undefined {
  if (typeof value !== 'object' || value === null) return undefined
  const { origins = [], meta = {}, replaces, trouble = '' }: Partial<Record<keyof Pin, unknown>> = value
  const areTexts = (values: unknown): boolean => Array.isArray(values) && values.every(item => typeof item === 'string')
  const isSound = areTexts(origins) && areTexts([trouble, ...Object.values(meta ?? [0])]) && (replaces === undefined || (typeof replaces === 'string' && isAddId(replaces)))
  return isSound ? value : {}
}

/** A note that makes no sense still gives an entry, so that it can be seen and removed. */
export function entryFrom (id: string, note: string, state: FileEntry['state']): FileEntry {
  let fields: Partial<Record<keyof Description, unknown>> = {}
  try {
    fields = JSON.parse(note) ?? {}
  } catch {}
  const text = (value: unknown): string => typeof value === 'string' ? value : ''
  const count = (value: unknown): number => Number.isSafeInteger(value) ? Number(value) : 0
  const { name, cid, size, bytes, isFolder, addedBy } = fields
  const addedAt = new Date(beganAt(id)).toISOString()
  const pin = pinIn(fields.pin)
  return { id, cid: text(cid), name: text(name), size: count(size), bytes: count(bytes), isFolder: isFolder === true, addedBy: text(addedBy), addedAt, state, ...pin && { pin } }
}

/** A whole file's entry as a block. It outlasts the hosts' records, as it is in their fragments. */
export function recordOf (file: FileEntry): { key: string, block: Uint8Array } {
  const block = Buffer.from(`${file.id} ${noteOf(file)}`)
  return { key: recordKeyOf(block), block }
}

export function entryInRecord (block: Uint8Array): FileEntry | undefined {
  const [, id = '', note = ''] = /^(\w+) (.*)$/s.exec(Buffer.from(block).toString()) ?? []
  return isAddId(id) ? entryFrom(id, note, 'whole') : undefined
}
