// The lists of pins that Kubo and ipfs-cluster print. They name each pin, and Kubo's has a line for every block below one too.
import { stripVTControlCharacters } from 'node:util'
import { UsageError } from '../errors.ts'
import { readCidList } from './cid-list.ts'
import { tryCid } from './cid.ts'
import type { ListListener } from './lists/findings.ts'
import type { CID } from 'multiformats/cid'

const KUBO = /^(\w+)\s+(?:(indirect)\b|recursive|direct)(?:\s+(.*))?$/
const CLUSTER = /^(\w+) \| ?(.*?) ?\| (?:(SHARD-PIN|CLUSTERDAG-PIN)|(?:META-)?PIN) \|/

export interface ListedPin {
  cid: CID
  name?: string
}

/** `part` is a block that a pin leads to, and that goes with it. */
function pinOn (line: string): ListedPin | 'part' | undefined {
  const [kubo, cluster] = [KUBO.exec(line), CLUSTER.exec(line)]
  const [text = '', isPart, name] = kubo !== null ? kubo.slice(1) : [cluster?.[1], cluster?.[3], cluster?.[2]]
  const cid = tryCid(text)
  return cid === undefined ? undefined : isPart !== undefined ? 'part' : { cid, name }
}

/** Any other form is read as a plain list of CIDs. */
export async function * readPinList (chunks: AsyncIterable<Uint8Array>, listener: ListListener, onPart?: () => void): AsyncGenerator<ListedPin[]> {
  const named: ListedPin[] = []
  const intercept = (text: string): boolean => {
    if (/"Type":\s*"indirect/.test(text)) throw new UsageError('This JSON lists the blocks below each pin too. Give "ipfs pin ls" --type recursive, or leave out --enc.')
    const pin = pinOn(stripVTControlCharacters(text).trim())
    if (pin === 'part') onPart?.()
    else if (pin !== undefined) named.push(pin)
    return pin !== undefined
  }
  for await (const cids of readCidList(chunks, listener, intercept)) yield [...named.splice(0), ...cids.map(cid => ({ cid }))]
}
