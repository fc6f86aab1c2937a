import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { Fleet } from '../daemons/fleet.ts'
import { add, diskBytes, startHosts, timed, writeRandomFile } from '../daemons/storage.ts'
import { KuboNode } from './kubo-node.ts'

const MB = 1e6
const COPIES = 3
const SAME_CIDS = ['--cid-version', '1', '--chunker', 'size-1048576', '--max-file-links', '1024']

/** A new Kubo reads a file from a store of eight daemons, and another reads it from a Kubo, in turns. */
export async function served ({ kubo: program, megabytes, seed, runs }: { kubo: string, megabytes: number, seed: number, runs: number }): Promise<object> {
  return await Fleet.run(async fleet => {
    const startKubo = async (): Promise<KuboNode> => await KuboNode.start(fleet, { program, routing: 'dhtclient', bootstrap: [] })
    const ipfs = ({ repo }: KuboNode, ...args: string[]): ReturnType<Fleet['spawn']> => fleet.spawn(args, { program, env: { IPFS_PATH: repo } })
    const file = await writeRandomFile(join(fleet.folder, 'file'), megabytes)
    await startHosts(fleet, { megabytes, seed, sync: true }, '5m', ['--serve', '--serve-http', '127.0.0.1:0'])
    const [, cid] = await timed('adding', async () => await add(fleet.daemons[0], file))
    const holder = await startKubo()
    await ipfs(holder, 'add', '--quieter', ...SAME_CIDS, file.path).succeeded()

    async function read (stage: string, address: string): Promise<number> {
      const reader = await startKubo()
      const daemon = fleet.processes.at(-1)
      await reader.call('swarm/connect', { arg: address })
      const hash = createHash('sha256')
      const [seconds] = await timed(stage, async () => {
        const command = ipfs(reader, 'cat', cid)
        command.child.stdout.on('data', chunk => hash.update(chunk))
        await command.succeeded()
      })
      await daemon?.kill()
      if (hash.digest('hex') !== file.digest) throw new Error('Kubo read other bytes than were added')
      return megabytes / seconds
    }

    const readMBps = { fromStore: [] as number[], fromKubo: [] as number[] }
    for (let run = 0; run < runs; run++) {
      readMBps.fromStore.push(await read('reading from the store', fleet.daemons[fleet.daemons.length - 1].identity.addresses[0]))
      readMBps.fromKubo.push(await read('reading from Kubo', holder.address))
    }
    const diskMB = { store: await diskBytes(fleet.daemons) / MB, threeKubos: COPIES * await diskBytes([holder]) / MB }
    return { megabytes, readMBps, diskMB }
  })
}
