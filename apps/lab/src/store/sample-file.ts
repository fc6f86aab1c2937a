import * as dagPb from '@ipld/dag-pb'
import { keyOf } from '@shingle/blockstore/core'
import { CID } from 'multiformats/cid'
import { code as raw } from 'multiformats/codecs/raw'
import { sha256 } from 'multiformats/hashes/sha2'
import type { FileEntry, StoreNode } from '@shingle/blockstore/core'
import type { Digest } from 'multiformats/hashes/digest'

export interface SampleBlock {
  cid: CID
  key: string
  bytes: Uint8Array
}

/** The root is the last of its blocks. */
export type SampleFile = SampleBlock[]

function blockOf (code: number, bytes: Uint8Array): SampleBlock {
  const multihash = sha256.digest(bytes) as Digest<number, number>
  return { cid: CID.createV1(code, multihash), key: keyOf(multihash), bytes }
}

/** A leaf for each text, and if there are several a root that links to them. */
export function sampleFile (...texts: string[]): SampleFile {
  const leaves = texts.map(text => blockOf(raw, new TextEncoder().encode(text)))
  return leaves.length === 1 ? leaves : [...leaves, blockOf(dagPb.code, dagPb.encode({ Data: Uint8Array.of(8, 2), Links: leaves.map(({ cid }) => ({ Hash: cid })) }))]
}

/** Adds it as the daemon does. */
export async function addFile (node: StoreNode, name: string, file: SampleFile): Promise<FileEntry> {
  return await node.files.add(name, async add => {
    const outcomes = await Promise.allSettled(file.map(async ({ cid, bytes }) => await add.put(cid, bytes)))
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
    return { cid: file[file.length - 1].cid, size: 1 }
  })
}
