import { fromText, pointOf, toText } from '@shingle/overlay'
import { RingObserver, Simulation, prefill, seconds, simulate } from '@shingle/sim'

export const keyNamed = name => fromText(`key ${name}`)

/** Two namespaces: `count`, in which the larger number wins, and `note`, which anyone may overwrite. */
export const counters = {
  validators: { count: (_key, value) => { if (!/^\d+$/.test(toText(value))) throw new Error('not a number') }, note: () => {} },
  selectors: { count: (_key, values) => values.map(toText).map(Number).indexOf(Math.max(...values.map(toText).map(Number))) }
}

/** Built by joins, with the real codec. Signatures are checksums unless a test asks for real ones. */
export const network = (nodes, init = {}) => simulate({ nodes, seed: 7, standIns: 'signatures', ...init })

/** For tests of what happens after a network has formed. */
export async function prefilled (nodes, init = {}, initOf = undefined) {
  const simulation = new Simulation({ seed: 7, standIns: 'signatures', ...init })
  await prefill(simulation, nodes, initOf)
  await simulation.run(seconds(2))
  return simulation
}

export const coverOf = (simulation, key) => simulation.coverOf(pointOf(key))

export function outsider (simulation, key) {
  const cover = coverOf(simulation, key)
  return simulation.nodes.find(node => node.serving && !cover.includes(node))
}

export async function addClient (simulation, init = {}) {
  const client = await simulation.add({ ...init, options: { clientMode: true, ...init.options } })
  await simulation.run(seconds(60), () => client.overlay.joined)
  return client
}

export const holdersOf = (simulation, key, kind = 'provider', passes = undefined) => new RingObserver(simulation.nodes).holdersOf({ kind, bytes: key }, passes)

export const violations = simulation => new RingObserver(simulation.nodes).coverViolations()

/** The error that a call ends in. */
export const failure = (simulation, call) => simulation.settle(call.then(() => { throw new Error('the call succeeded') }, error => error))

/** Collects what a watch yields. */
export function collect (node, watch) {
  const seen = []
  node.call({}, async call => {
    for await (const change of watch(call)) seen.push(change)
  }).catch(error => seen.push(error))
  return seen
}

/** Sends a request of the test's own making over a node's link to another, and gives the reply. */
export async function ask (simulation, from, to, body) {
  const { links } = from.overlay.parts
  return await simulation.settle(links.open({ id: to.id, addresses: [] }).then(peer => links.calls.ask(peer, body)))
}

/** Collects the bodies that are sent to a node from now on. */
export function sentTo (simulation, node) {
  const bodies = []
  simulation.network.onSend = (_from, to, { body }) => { if (to === node.host && body !== undefined) bodies.push(body) }
  return bodies
}

export const publish = (node, name, text) => node.call({}, call => node.overlay.publish(name, fromText(text), call))

/** What a read gives, or the name of its error. */
export const outcomeOf = (simulation, read) => simulation.settle(read.then(value => value instanceof Uint8Array ? toText(value) : value, error => error.name))

/** How many of the keys a node finds a provider of. */
export async function countFound (simulation, reader, keys) {
  const found = await simulation.settle(Promise.all(keys.map(key => reader.findProviders(key).catch(() => []))))
  return found.filter(ids => ids.length > 0).length
}

/** Up to `limit` providers, as they are yielded. */
export const providersOf = (simulation, reader, key, limit = Infinity, options = {}) => simulation.settle(reader.call(options, async call => {
  const found = []
  for await (const provider of reader.overlay.findProviders(key, call)) if (found.push(provider) >= limit) break
  return found
}))

/** Clients that each provide the key. */
export async function addProviders (simulation, key, count, init = {}) {
  const providers = []
  while (providers.length < count) {
    providers.push(await addClient(simulation, init))
    await simulation.settle(providers.at(-1).provide(key))
  }
  return providers
}

export const keysNamed = count => Array.from({ length: count }, (_, i) => keyNamed(i))

export const behindNat = host => Object.assign(host, { reachable: false })

/** Counts the keys that a node announces from now on. */
export function announcedBy (simulation, node) {
  const keys = new Set()
  simulation.network.onSend = (from, _to, { body }) => {
    for (const key of from === node.host ? body?.query?.write?.batch?.keys ?? [] : []) keys.add(toText(key))
  }
  return keys
}
