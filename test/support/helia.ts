import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { createHeliaLight } from 'helia'
import { UNTHROTTLED, libp2pOptions } from './nodes.ts'
import type { Nodes } from './nodes.ts'

/** Starts a Helia node that stops with `running`, and dials the contact. `createHelia` would contact public servers. */
export async function joinHelia (running: Nodes, contact, init = {}) {
  const helia: any = withBitswap(withLibp2pLight(createHeliaLight(), libp2pOptions(init, UNTHROTTLED)))
  running.all.push(helia)
  await helia.start()
  await helia.libp2p.dial(contact)
  return helia
}
