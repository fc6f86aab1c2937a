// A node with a datastore on disk, run as a child process and driven by messages.
import { join } from 'node:path'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { LevelDatastore } from 'datastore-level'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import { obey } from './commanded.ts'
import { UNTHROTTLED, bytes, cidOf, idOf, libp2pOptions, providersOf, statusOf, text, versioned } from './nodes.ts'

const { folder, listen, init, clockAheadMs = 0, isHelia = false } = JSON.parse(process.argv[2])
const { now } = Date
Date.now = () => now() + clockAheadMs

const datastore = new LevelDatastore(join(folder, 'datastore'))
await datastore.open()
const privateKey = await generateKeyPairFromSeed('Ed25519', cidOf(folder).multihash.digest)
const transports = listen.some(address => address.endsWith('/ws')) ? [tcp(), (await import('@libp2p/websockets')).webSockets()] : [tcp()]
const options = libp2pOptions({ ...versioned, ...init }, { ...UNTHROTTLED, privateKey, datastore, transports, addresses: { listen } })
// Helia takes a second to load.
const helia = isHelia ? await import('./helia.ts').then(async ({ startHelia, add, cat }) => ({ node: await startHelia(options), add, cat })) : undefined
const node: any = helia?.node.libp2p ?? await createLibp2p(options)
const { dht } = node.services

const commands = {
  describe: () => ({ id: idOf(node), addresses: node.getMultiaddrs().map(String) }),
  status: () => statusOf(node),
  failedDialBacks: () => dht.session.overlay.parts.mode.life.reach.failures,
  remembersPeers: async () => (await Array.fromAsync(datastore.queryKeys({}), String)).some(key => key.endsWith('/state/peers')),
  dial: async address => { await node.dial(multiaddr(address)) },
  addressesOf: async id => (await dht.findPeer(peerIdFromString(id), { useCache: false })).multiaddrs.map(String),
  add: async content => String(await helia!.add(helia!.node, bytes(content))),
  cat: async cid => text(await helia!.cat(helia!.node, CID.parse(cid))),
  provideCid: cid => dht.provide(CID.parse(cid)),
  provide: name => dht.provide(cidOf(name)),
  withdraw: name => dht.cancelReprovide(cidOf(name)),
  providers: (name, options) => providersOf(node, cidOf(name), options),
  put: (key, value) => dht.put(bytes(key), bytes(value)),
  get: async (key, options) => text(await dht.get(bytes(key), options)),
  watch: name => Array.fromAsync(dht.watchProviders(cidOf(name))),
  /** Nothing here calls `process.exit`. */
  async stop () {
    await node.stop()
    await datastore.close()
    setImmediate(() => process.disconnect())
  }
}

process.on('disconnect', () => node.stop())
obey(commands)
