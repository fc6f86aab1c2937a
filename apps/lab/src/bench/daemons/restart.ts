import { identify } from '@libp2p/identify'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { shingleDHT } from '@shingle/dht'
import { SeededRandom } from '@shingle/sim'
import { cidOf } from '../calls.ts'
import { note } from '../child.ts'
import { createHost } from '../host.ts'
import { CLIENT, Fleet, SERVER, until } from './fleet.ts'

/** A server holds a client's keys, and is started again with that client gone. Another client dials it as soon as it is ready, and asks. */
export async function restart ({ keys, seed }: { keys: number, seed: number }): Promise<object> {
  return await Fleet.run(async fleet => {
    let holder = await fleet.add(SERVER)
    const provider = await fleet.add(CLIENT)
    note(`providing ${keys} keys`)
    await provider.provide(await fleet.writeList(`restart ${seed}`, keys))
    await provider.process.kill()
    const providerId = peerIdFromString(provider.identity.peerId)
    const random = new SeededRandom(seed)

    const startAfter = async (signal: NodeJS.Signals): Promise<object> => {
      const asker = await createHost(`asker ${signal}`, { services: { identify: identify(), dht: shingleDHT({ clientMode: true }) } })
      const finds = async (name: string): Promise<boolean> => {
        for await (const { id } of asker.services.dht.findProviders(cidOf(name))) if (id.equals(providerId)) return true
        return false
      }
      const results: boolean[] = []
      const check = async (): Promise<unknown> => results.push(await finds(`restart ${seed} ${random.below(keys)}`), !await finds(`absent ${random.fraction()}`))
      note(`starting again after ${signal}`)
      await holder.process.kill(signal)
      const startedAt = performance.now()
      holder = await fleet.start({ ...SERVER, repo: holder.repo })
      await asker.dial(multiaddr(holder.identity.addresses[0]))
      await check()
      const firstAnswersMs = performance.now() - startedAt
      await until('the index', async () => await check().then(async () => (await holder.status()).loading !== true))
      const indexMs = performance.now() - startedAt
      await asker.stop()
      const { held } = (await holder.status()).records
      return { readyMs: holder.readyAt - startedAt, firstAnswersMs, indexMs, held, lookups: results.length, wrong: results.filter(isRight => !isRight).length }
    }
    return { keys, afterKill: await startAfter('SIGKILL'), afterStop: await startAfter('SIGTERM') }
  })
}
