import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'

const bytes = text => new TextEncoder().encode(text)
const RAW = 0x55
const REDIAL_MS = 1000

export const ROOM = CID.createV1(RAW, await sha256.digest(bytes('the example room')))

/** Calls back with each value that a peer publishes under a name. */
export async function watchName (libp2p, peerId, name, signal, onValue) {
  for await (const change of libp2p.services.dht.watchValue(bytes(`/signed/${peerId}/${name}`), { signal })) {
    onValue(change.type === 'set' ? new TextDecoder().decode(change.value) : '')
  }
}

export const publish = (libp2p, name, text) => libp2p.services.dht.publish(name, bytes(text))

/** A relay ends each connection after two minutes, so this dials again until the other tab has gone. */
async function stayConnected (libp2p, { id, multiaddrs }, onConnect) {
  for (;;) {
    const connection = await libp2p.dial(multiaddrs.map(address => address.encapsulate(`/p2p/${id}`))).catch(() => undefined)
    if (connection === undefined) return
    onConnect(connection)
    if (connection.status === 'open') await new Promise(resolve => connection.addEventListener('close', resolve, { once: true }))
    await new Promise(resolve => setTimeout(resolve, REDIAL_MS))
  }
}

/** Provides the room's CID, and calls `onPeer(connection, signal)` for each other provider that can be reached. The signal aborts when it has gone. */
export async function joinRoom (libp2p, onPeer) {
  const { dht } = libp2p.services
  await dht.provide(ROOM)
  const meeting = new Set([libp2p.peerId.toString()])
  for await (const provider of dht.watchProviders(ROOM)) {
    const id = provider.id.toString()
    if (provider.type !== 'added' || meeting.has(id)) continue
    meeting.add(id)
    const gone = new AbortController()
    let isNew = true
    stayConnected(libp2p, provider, connection => {
      if (isNew) onPeer(connection, gone.signal)
      isNew = false
    }).finally(() => {
      gone.abort()
      meeting.delete(id)
    })
  }
}
