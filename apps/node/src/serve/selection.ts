// The blocks that the trustless gateway's `dag-scope` and `entity-bytes` ask for.
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { UsageError, quote } from '../errors.ts'
import { wholeDag } from '../storage/car.ts'
import type { Step } from '../storage/car.ts'
import type { Item } from '../storage/unixfs.ts'
import type { CID } from 'multiformats/cid'

const alone = (cid: CID): Step => ({ cid, isWhole: false, next: () => [] })

function nodeIn (bytes: Uint8Array): { unixfs: UnixFS, links: dagPb.PBLink[] } {
  const { Data = new Uint8Array(), Links } = dagPb.decode(bytes)
  return { unixfs: UnixFS.unmarshal(Data), links: Links }
}

/** A large folder is spread over blocks, to which it links by a prefix with no name. */
function listing (cid: CID): Step {
  const next = (bytes: Uint8Array): Step[] => {
    const { unixfs: { fanout }, links } = nodeIn(bytes)
    return fanout === undefined ? [] : links.filter(({ Name }) => Name?.length === (fanout - 1n).toString(16).length).map(({ Hash }) => listing(Hash))
  }
  return { cid, isWhole: false, next }
}

/** The blocks that hold a file's bytes from `first` to `last`. */
function stretch (cid: CID, first: number, last: number): Step {
  const next = (bytes: Uint8Array): Step[] => {
    if (cid.code !== dagPb.code) return []
    const { unixfs, links } = nodeIn(bytes)
    let end = unixfs.data?.length ?? 0
    return links.flatMap(({ Hash }, index) => {
      const start = end
      end += Number(unixfs.blockSizes[index] ?? 0)
      if (end <= first || start > last) return []
      return start >= first && end - 1 <= last ? wholeDag(Hash) : stretch(Hash, first - start, last - start)
    })
  }
  return { cid, isWhole: false, next }
}

export function selectionOf (item: Item, scope: string | undefined, entityBytes: string | undefined): Step {
  const { cid, type, size } = item
  if (scope !== undefined && !['block', 'entity', 'all'].includes(scope)) throw new UsageError(`dag-scope is block, entity or all, not ${quote(scope)}.`)
  const range = /^(-?\d{1,15}):(-?\d{1,15}|\*)$/.exec(entityBytes ?? '0:*')
  if (range === null) throw new UsageError(`entity-bytes is FROM:TO, such as 0:1023 or -1024:*, not ${quote(entityBytes ?? '')}.`)
  if (scope === 'block') return alone(cid)
  if (scope !== 'entity' && entityBytes === undefined) return wholeDag(cid)
  if (type !== 'file') return type === 'folder' ? listing(cid) : alone(cid)
  const [first, last] = range.slice(1).map(text => text === '*' ? size : text.startsWith('-') ? size + Number(text) : Number(text))
  return stretch(cid, first, last)
}
