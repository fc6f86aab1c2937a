import { InvalidParametersError } from '@libp2p/interface'
import { NotFoundError } from 'interface-store'
import { SALVAGED, addIdIn, belongsTo, isLoose } from '../claims/claimants.ts'
import { isLive } from '../claims/claims.ts'
import { isRecordKey, keyOf } from '../coding/key.ts'
import { Refused } from '../wire/refusal.ts'
import { Audit } from './audit.ts'
import { Graph } from './graph.ts'
import type { UnlistedFile } from './graph.ts'
import type { Released, Watching } from './keeper.ts'
import type { FileParts } from './parts.ts'
import type { CID } from 'multiformats/cid'

interface Kept {
  length: number
  /** Those that this node may release. */
  claimants: string[]
  /** A listed file has it too. */
  isInFile: boolean
}

const refused = (why: string): Refused => new Refused('too-few-hosts', `Nothing was removed, as ${why}`)

/** The blocks that are kept for something other than a listed file: a put by this node, a recovery, or an add that has dropped off the list. */
export class Unlisted {
  constructor (private readonly parts: FileParts, private readonly watching: Watching<number>) {}

  async files (): Promise<UnlistedFile[]> {
    const { kept, graph } = await this.survey()
    return graph.roots().filter(root => kept.get(root)?.isInFile === false).map(root => graph.describe(root))
  }

  async remove (cid: CID): Promise<UnlistedFile & Released> {
    const { keeper } = this.parts
    const root = keyOf(cid.multihash)
    const { kept, graph, doubt } = await this.survey()
    if (!kept.has(root)) throw new NotFoundError(`${cid} is not among the unlisted files`)
    // A lost block needs no protecting, and must go before anything that it may link to.
    const isLost = graph.lost.has(root)
    if (graph.leadsTo(root) && !isLost) throw new InvalidParametersError(`${cid} is a part of another unlisted file or folder, and goes with that`)
    if (doubt !== undefined && !isLost) throw refused(doubt)
    const [needed, parts] = [graph.under(graph.roots().filter(other => other !== root)), [...graph.under([root])]]
    const blind = [...graph.lost].find(key => !isLost && !graph.isLeaf(key) && (needed.has(key) || !parts.includes(key)))
    if (blind !== undefined) throw refused(`${graph.describe(blind).cid} is lost and may need the same blocks. Remove that first`)

    const own = parts.filter(key => key !== root && !needed.has(key))
    const release = async (keys: string[]): Promise<Released> =>
      await keeper.release(keys, key => kept.get(key)?.claimants.map(by => keeper.releaseOfClaim(by)) ?? [], { signal: this.watching.signal })
    // The root goes last, so that a removal which is cut short can be run again.
    const [below, top] = [await release(own), await release([root])]
    const unlisted = parts.length - own.length - 1 + below.unlisted + top.unlisted
    return { ...graph.describe(root), released: below.released + top.released, shared: below.shared + top.shared, unlisted }
  }

  private async survey (): Promise<{ kept: Map<string, Kept>, graph: Graph, doubt?: string }> {
    const { parts, watching } = this
    let kept = await this.scan()
    let doubt: string | undefined
    // Records have been lost, so a listed file may have no other claim on its blocks than these.
    if ([...kept.values()].some(({ claimants }) => claimants.some(by => by !== parts.self))) {
      const isSettled = await parts.isSettled()
      const { hasBlindSpots } = await new Audit(parts, watching.signal).run()
      if (!isSettled || hasBlindSpots) doubt = 'not every listed file can be checked now, and one may need the same blocks. Run a repair'
      kept = await this.scan()
    }
    return { kept, doubt, graph: await new Graph(new Map([...kept].map(([key, { length }]) => [key, length]))).read(parts.reader, watching) }
  }

  private async scan (): Promise<Map<string, Kept>> {
    const { rows, list, peers, self } = this.parts
    const { signal } = this.watching
    const listed = new Set<string>()
    const readList = async (): Promise<void> => { for await (const { id } of list.all(signal)) listed.add(id) }
    const isListed = (by: string): boolean => !isLoose(by) && listed.has(addIdIn(by))
    const isOurs = (by: string): boolean => by === SALVAGED || belongsTo(by, self) || (!isLoose(by) && peers.isOperator(self))

    await readList()
    const kept = new Map<string, Kept>()
    let block = { key: '', length: 0, claimants: [] as string[], isInFile: false }
    for await (const { key, length, claims } of rows.scan({}, signal)) {
      if (isRecordKey(key)) continue
      if (key !== block.key) block = { key, length, claimants: [], isInFile: false }
      for (const { by } of claims.filter(isLive)) {
        if (isListed(by)) block.isInFile = true
        else if (isOurs(by)) block.claimants.push(by)
      }
      if (block.claimants.length > 0) kept.set(key, block)
    }
    // An add is listed before it claims anything, so this has all that began meanwhile.
    await readList()
    for (const [key, each] of kept) {
      each.isInFile ||= each.claimants.some(isListed)
      each.claimants = each.claimants.filter(by => !isListed(by))
      if (each.claimants.length === 0) kept.delete(key)
    }
    return kept
  }
}
