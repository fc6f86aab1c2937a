// A node with a datastore on disk, run as a child process and driven by messages.
import { join } from 'node:path'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { multiaddr } from '@multiformats/multiaddr'
import { LevelDatastore } from 'datastore-level'
import { createLibp2p } from 'libp2p'
import { UNTHROTTLED, bytes, cidOf, idOf, libp2pOptions, providersOf, statusOf, text, versioned } from './nodes.ts'

const { folder, listen, init, clockAheadMs = 0 } = JSON.parse(process.argv[2])
const { now } = Date
Date.now = () => now() + clockAheadMs

const datastore = new LevelDatastore(join(folder, 'datastore'))
await datastore.open()
const privateKey = await generateKeyPairFromSeed('Ed25519', cidOf(folder).multihash.digest)
const node: any = await createLibp2p(libp2pOptions({ ...versioned, ...init }, { ...UNTHROTTLED, privateKey, datastore, addresses: { listen } }))
const { dht } = node.services

const commands = {
  describe: () => ({ id: idOf(node), addresses: node.getMultiaddrs().map(String) }),
  status: () => statusOf(node),
  remembersPeers: async () => (await Array.fromAsync(datastore.queryKeys({}), String)).some(key => key.endsWith('/state/peers')),
  dial: async address => { await node.dial(multiaddr(address)) },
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

process.on('message', async ([number, name, ...args]) => {
  try {
    process.send!({ number, result: await commands[name](...args) })
  } catch (error) {
    process.send!({ number, error: { name: error.name, message: error.message } })
  }
})
process.on('disconnect', () => node.stop())
process.send!({ number: 0 })
