// The block store without libp2p, for the simulator. None of this is public.
export { keyOf } from './coding/key.ts'
export { blockCost } from './host/claims.ts'
export { guaranteedBytes } from './placement/guarantee.ts'
export { StoreNode } from './store-node.ts'
export type { Directory, Disk, Ports, Transport } from './ports.ts'
export type { Coding, CoreOptions, StoreOptions } from './settings.ts'
export type { Load } from './wire/messages.ts'
