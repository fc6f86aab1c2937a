/* global BOOTSTRAP, sessionStorage */
import { libp2pDefaults } from 'shingle/defaults'
import { createLibp2p } from 'libp2p'
import { fetchFile, serveFiles } from './files.js'

const $ = (selector, within = document) => within.querySelector(selector)
const short = peerId => `…${peerId.toString().slice(-8)}`
const encode = text => new TextEncoder().encode(text)

/** Shows what goes wrong in a piece of work, until the next begins. */
const reporting = work => async (...args) => {
  $('#problem').textContent = ''
  await work(...args).catch(error => { $('#problem').textContent = error.message })
}

const options = libp2pDefaults({ bootstrap: BOOTSTRAP, dht: { clientMode: true } })
const node = await createLibp2p({ ...options, start: false })
const { dht } = node.services
let shared

/** What the other tabs see of this one. Only we can sign it. */
const publishCard = reporting(async () => {
  sessionStorage.name = $('#name').value
  $('#shared').textContent = shared === undefined ? '' : `Sharing ${shared.file.name}`
  $('#unshare').hidden = shared === undefined
  const offer = shared && { id: shared.id, name: shared.file.name, size: shared.file.size }
  await dht.publish('card', encode(JSON.stringify({ name: sessionStorage.name, offer })))
})

function showOffer (row, peerId, offer) {
  URL.revokeObjectURL($('.save', row)?.href)
  const parts = $('#offer').content.firstElementChild.cloneNode(true)
  $('.offer', row).replaceChildren(...offer ? [parts] : [])
  $('.fetch', parts).textContent = `Fetch ${offer?.name}`
  $('.fetch', parts).onclick = reporting(async () => {
    const blob = await fetchFile(node, peerId, offer, value => Object.assign($('progress', parts), { value, hidden: value === 1 }))
    Object.assign($('.save', parts), { href: URL.createObjectURL(blob), download: offer.name, textContent: `Save ${blob.size} bytes` })
    const start = new TextDecoder().decode(await blob.slice(0, 200).arrayBuffer(), { stream: true })
    $('.preview', parts).textContent = /[^\P{Cc}\s]|\ufffd/u.test(start) ? '' : start
  })
}

async function showPeer (peerId, signal) {
  const row = $('#peers').appendChild($('#peer').content.firstElementChild.cloneNode(true))
  $('.id', row).textContent = short(peerId)
  signal.addEventListener('abort', () => row.remove())
  let shownId
  for await (const { value } of dht.watchValue(encode(`/signed/${peerId}/card`), { signal })) {
    const { name, offer } = value === undefined ? {} : JSON.parse(new TextDecoder().decode(value))
    $('.name', row).textContent = name
    if (offer?.id !== shownId) showOffer(row, peerId, offer)
    shownId = offer?.id
  }
}

function share (file) {
  shared = file && { file, id: String(Math.random()) }
  // Else choosing the same file again, after an edit, would be no change.
  $('#file').value = ''
  publishCard()
}

$('#name').value = sessionStorage.name ?? ''
$('#name').oninput = publishCard
$('#file').onchange = ({ target }) => share(target.files[0] ?? shared?.file)
$('#unshare').onclick = () => share(undefined)
dht.addEventListener('cut-off', ({ detail }) => { $('#status').textContent = `This tab is cut off: ${detail.reason}. It keeps trying.` })
dht.addEventListener('joined', () => {
  $('#status').textContent = `This tab is ${short(node.peerId)}.`
  $('fieldset').disabled = false
  publishCard()
})

await node.start()
await serveFiles(node, id => id === shared?.id ? shared.file : undefined)
const rows = new Map()
for await (const { type, id } of await dht.joinTopic('the example room')) {
  rows.get(`${id}`)?.abort()
  if (type === 'joined') reporting(showPeer)(id, rows.set(`${id}`, new AbortController()).get(`${id}`).signal)
  else rows.delete(`${id}`)
}
