import { mkdir } from 'node:fs/promises'
import type { ShingleBlockstore, ShingleBlockstoreComponents } from '@shingle/blockstore'
import { UsageError, messageOf, reasonOf } from '../errors.ts'
import { formatBytes } from '../format.ts'
import { DEFAULT_PROTOCOL, protocolOf } from '../node.ts'
import type { Settings } from '../settings/table.ts'

const DEFAULT_SLOT_BYTES = 64 * 2 ** 20

/** The daemon's block store. It has one only if its settings say who may use it. */
export async function createBlockstore (settings: Settings, folder: string): Promise<((components: ShingleBlockstoreComponents) => ShingleBlockstore) | undefined> {
  const { storage: capacity = 0, swarmKey, coding, slotSize, repairAfter, sync, network } = settings
  const allow = settings.allow || undefined
  if (settings.serve === undefined && settings.serveHttp !== undefined) throw new UsageError('--serve-http has no effect without --serve.')
  if (allow === undefined && swarmKey === undefined) {
    if (capacity === 0 && coding === undefined && slotSize === undefined && settings.serve !== true) return undefined
    throw new UsageError('The block store needs to know who may use it. List the peers with --allow, give all of them one --swarm-key, or end the offer with --no-storage.')
  }
  const slot = slotSize ?? DEFAULT_SLOT_BYTES
  if (capacity > 0 && capacity < slot) {
    throw new UsageError(`--storage offers ${formatBytes(capacity)}, which is less than one slot of ${formatBytes(slot)}. Offer more, or give every host a smaller --slot-size.`)
  }

  const [{ shingleBlockstore }, { FsDatastore }] = await Promise.all([import('@shingle/blockstore'), import('datastore-fs')])
  // Files, as LevelDB would write each fragment many times over, and map them all into memory.
  const fragments = new FsDatastore(folder)
  // Not its `open`, which refuses a read-only disk. A host must start on one, to be read and drained.
  await mkdir(folder, { recursive: true }).catch(error => { throw new Error(`Cannot use ${fragments.path}: ${reasonOf(error)}.`) })

  const router = protocolOf(network)
  const factory = shingleBlockstore({
    allow: allow ?? (() => true),
    protocol: router === DEFAULT_PROTOCOL ? undefined : `${router}/blockstore`,
    capacity,
    coding,
    slotSize,
    repairAfterMs: repairAfter,
    sync,
    fragments
  })
  return components => {
    try {
      return factory(components)
    } catch (error) {
      throw new UsageError(`${messageOf(error)}.`)
    }
  }
}
