/* global BOOTSTRAP */
import { unixfs } from '@helia/unixfs'
import { CID } from 'multiformats/cid'
import { startNode } from './node.js'
import { ROOM, joinRoom, publish, watchName } from './room.js'

/** A relayed connection carries 128 KiB in all. */
const MAX_FILE_BYTES = 100_000
const FETCH_MS = 30_000
const PREVIEW_BYTES = 200

const $ = (selector, within = document) => within.querySelector(selector)
const short = peerId => `…${peerId.toString().slice(-8)}`

/** Shows what goes wrong in a piece of work, until the next begins. */
const reporting = work => async (...args) => {
  $('#problem').textContent = ''
  try {
    await work(...args)
  } catch (error) {
    $('#problem').textContent = error.message
  }
}

async function share (helia, file) {
  if (file.size > MAX_FILE_BYTES) throw new Error(`${file.name} is over ${MAX_FILE_BYTES / 1000} kB, which is about all that a relay carries.`)
  const cid = await unixfs(helia).addBytes(new Uint8Array(await file.arrayBuffer()))
  await helia.routing.provide(cid)
  await publish(helia.libp2p, 'file', `${cid} ${file.name}`)
  $('#shared').textContent = `Providing ${cid}`
}

async function fetchInto (helia, row, cid, name) {
  const root = CID.parse(cid)
  // Outside a session bitswap dials a provider twice at once, and through a relay the dial with its request can be the one that fails.
  const blockstore = helia.blockstore.createSession(root)
  const chunks = []
  try {
    for await (const chunk of unixfs({ blockstore }).cat(root, { length: MAX_FILE_BYTES, signal: AbortSignal.timeout(FETCH_MS) })) chunks.push(chunk)
  } finally {
    blockstore.close()
  }
  const blob = new Blob(chunks, { type: 'application/octet-stream' })
  Object.assign($('.save', row), { href: URL.createObjectURL(blob), download: name, textContent: `Save ${blob.size} bytes` })
  $('.preview', row).textContent = await blob.slice(0, PREVIEW_BYTES).text()
}

function showPeer (helia, { remotePeer, remoteAddr }, signal) {
  const row = $('#peer').content.firstElementChild.cloneNode(true)
  const relay = remoteAddr.getComponents().find(({ name }) => name === 'p2p')
  $('.route', row).textContent = `${short(remotePeer)}, through the relay ${short(relay.value)}`
  $('#peers').append(row)
  signal.addEventListener('abort', () => row.remove())

  const watch = reporting((name, onValue) => watchName(helia.libp2p, remotePeer, name, signal, onValue))
  watch('name', name => { $('.name', row).textContent = name })
  watch('file', offer => {
    const [cid, ...words] = offer.split(' ')
    const name = words.join(' ')
    Object.assign($('.fetch', row), { hidden: offer === '', textContent: `Fetch ${name}`, onclick: reporting(() => fetchInto(helia, row, cid, name)) })
  })
}

await reporting(async () => {
  const helia = await startNode(BOOTSTRAP)
  const { libp2p } = helia
  const showLinks = () => { $('#status').textContent = `This tab is ${short(libp2p.peerId)}. Servers linked: ${libp2p.services.dht.status().links}.` }
  showLinks()
  setInterval(showLinks, 1000)
  $('#room').textContent = ROOM
  $('fieldset').disabled = false
  $('#name').oninput = reporting(({ target }) => publish(libp2p, 'name', target.value))
  $('#file').onchange = reporting(({ target: { files } }) => files.length > 0 && share(helia, files[0]))
  await joinRoom(libp2p, (connection, signal) => showPeer(helia, connection, signal))
})()
