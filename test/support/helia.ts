import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { preSharedKey } from '@libp2p/pnet'
import { createHeliaLight } from 'helia'
import { UNTHROTTLED, libp2pOptions } from './nodes.ts'
import type { Nodes } from './nodes.ts'

/** `createHelia` would contact public servers. */
export async function startHelia (options) {
  const helia: any = withBitswap(withLibp2pLight(createHeliaLight(), options))
  await helia.start()
  return helia
}

/** Starts a Helia node that stops with `running`, and dials the contact. */
export async function joinHelia (running: Nodes, contact, init = {}, psk = undefined) {
  const helia = await startHelia(libp2pOptions(init, { ...UNTHROTTLED, connectionProtector: psk && preSharedKey({ psk }) }))
  running.all.push(helia)
  await helia.libp2p.dial(contact)
  return helia
}

/** Adds a file and provides it. */
export async function add (helia, content: Uint8Array) {
  const cid = await unixfs(helia).addBytes(content)
  await helia.routing.provide(cid)
  return cid
}

export const cat = async (helia, cid) => Buffer.concat(await Array.fromAsync(unixfs(helia).cat(cid, { signal: AbortSignal.timeout(60_000) })))
