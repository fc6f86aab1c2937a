// Clients that provide a key and then wait, in a process that can be killed or frozen.
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { shingleDHT } from '@shingle/dht'
import { cidOf } from '../calls.ts'
import { serveParent } from '../child.ts'
import { createHost } from '../host.ts'

export interface ProvidersPlan {
  name: string
  count: number
  contacts: string[]
}

async function provide ({ name, count, contacts }: ProvidersPlan): Promise<object> {
  for (let i = 0; i < count; i++) {
    const services = { identify: identify(), dht: shingleDHT({ clientMode: true }) }
    const node = await createHost(`${name} ${i}`, { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] }, services })
    await node.dial(multiaddr(contacts[i % contacts.length]))
    await node.contentRouting.provide(cidOf(name))
  }
  return {}
}

await serveParent(provide)
