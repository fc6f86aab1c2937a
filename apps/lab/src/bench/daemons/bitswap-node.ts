// One Helia node of the benchmark's baseline: `serve FILE`, or `fetch ADDRESS CID`. Each prints a line of JSON.
import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { noise } from '@chainsafe/libp2p-noise'
import { withBitswap } from '@helia/bitswap'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createHeliaLight } from 'helia'
import { CID } from 'multiformats/cid'

/** As `shingle cat` reads. */
const WINDOW_BYTES = 32 * 2 ** 20
const BLOCKS_AT_ONCE = 8

const [role, source, cid] = process.argv.slice(2)

// Blocks stay in memory, so the baseline pays for no disk.
const helia = await withBitswap(withLibp2pLight(createHeliaLight(), {
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  connectionMonitor: { enabled: false },
  services: { identify: identify() }
})).start()
const files = unixfs(helia)

if (role === 'serve') {
  const added = await files.addByteStream(createReadStream(source, { highWaterMark: 2 ** 20 }))
  console.log(JSON.stringify({ address: helia.libp2p.getMultiaddrs()[0].toString(), cid: added.toString() }))
} else {
  await helia.libp2p.dial(multiaddr(source))
  const startedAt = performance.now()
  const hash = createHash('sha256')
  const size = Number((await files.stat(CID.parse(cid))).size)
  for (let offset = 0; offset < size; offset += WINDOW_BYTES) {
    const window = { offset, length: Math.min(WINDOW_BYTES, size - offset), blockReadConcurrency: BLOCKS_AT_ONCE }
    for await (const chunk of files.cat(CID.parse(cid), window)) hash.update(chunk)
  }
  console.log(JSON.stringify({ seconds: (performance.now() - startedAt) / 1000, digest: hash.digest('hex') }))
}
