import { formatBytes, formatDuration, plural, shortId } from '../format.ts'
import { BadToken, Unanswered, hasToken, isSameRun, read, readEvents } from './api.ts'
import { byId, html, set, setText } from './dom.ts'
import { describeFile } from './storage-text.ts'
import { NEEDS_TOKEN, readFiles } from './storage.ts'
import type { DrawnLookup, Ring } from './ring.ts'
import type { Answer, ApiEvent, FoundPeer, Meaning, NodeStatus } from '../api-types.ts'

const MAX_PROVIDERS = 100
/** No CID or name is longer. */
const MAX_CHARS = 1024
const PROMPT = 'A CID, a peer id, a peer id and a name that it publishes, a file\'s name, or a topic.'

const quiet = (text: string, className: string = ''): HTMLElement => html('span', { class: `quiet ${className}` }, text)
const say = (text: string, className: string = ''): void => setText(set(byId('lookup-summary'), { class: className }), text)

function hopItems ({ path }: Answer): HTMLElement[] {
  if (path.length === 0) return [html('li', { class: 'quiet' }, "None: this node is in the key's cover.")]
  return path.map((hop, index) => html('li', { title: hop.peer },
    html('span', { class: 'badge' }, String(index + 1)),
    html('span', { class: 'mono' }, shortId(hop.peer)),
    quiet(`at ${hop.position.toFixed(3)}`),
    html('span', { class: 'time' }, formatDuration(hop.durationMs))
  ))
}

function peerItem ({ id, addresses, vouchedBy, alive }: FoundPeer, isProvider: boolean): HTMLElement {
  const life = alive === undefined ? 'not known to be alive' : alive ? 'alive' : 'gone'
  return html('li', {},
    html('span', { class: 'mono' }, id),
    ...isProvider ? [html('span', { class: `life ${alive === undefined ? 'quiet' : life}` }, life)] : [],
    ...vouchedBy === undefined ? [] : [quiet(`vouched for by ${shortId(vouchedBy)}`)],
    ...addresses.map(address => quiet(address, 'mono')))
}

/** One press of the button. Each part of it gives a few words for what it found, or none. */
class Search {
  readonly #drawn: DrawnLookup = { answers: [], providers: new Set() }
  readonly #ring: Ring
  readonly #signal: AbortSignal
  #hasHiddenFiles = false

  constructor (ring: Ring, signal: AbortSignal) {
    this.#ring = ring
    this.#signal = signal
  }

  async run (text: string, status: NodeStatus | undefined): Promise<string> {
    if (text.length > MAX_CHARS) throw new Error(`That is over ${MAX_CHARS} characters, which no CID or name is.`)
    const startedAt = performance.now()
    const { cid, peer, name, topicCid } = await read<Meaning>(`meaning?${new URLSearchParams({ text })}`, { signal: this.#signal })
    const outcomes = await Promise.allSettled([
      cid && this.#peers(`providers/${cid}`, 'provider'),
      topicCid && this.#peers(`providers/${topicCid}`, 'topic member'),
      peer && (name === undefined ? this.#peers(`peers/${peer}`, 'peer') : this.#value(peer, name)),
      (cid ?? topicCid) && this.#files(cid ?? text, status)
    ])
    const found = outcomes.flatMap(outcome => outcome.status === 'fulfilled' && outcome.value ? outcome.value : [])
    const failure = outcomes.find(outcome => outcome.status === 'rejected')?.reason as Error | undefined
    if (failure !== undefined && found.length === 0) throw failure

    const nothing = cid !== undefined ? 'No provider' : name === undefined ? 'No such peer' : topicCid === undefined ? 'Nothing is published under that name' : 'Nothing has that name'
    const { answers } = this.#drawn
    const summary = [...found.length > 0 ? found : [nothing], plural(answers[0]?.hops ?? 0, 'hop'), formatDuration(performance.now() - startedAt)].join(', ')
    return [summary, failure?.message, found.length === 0 && this.#hasHiddenFiles && NEEDS_TOKEN].filter(Boolean).join('. ')
  }

  /** That nothing was found is no error here. */
  async * #events (path: string, query: Record<string, string>): AsyncGenerator<ApiEvent> {
    const verify: Record<string, string> = byId<HTMLInputElement>('verify').checked ? { verify: 'always' } : {}
    try {
      for await (const event of readEvents(`${path}?${new URLSearchParams({ ...query, ...verify })}`, { signal: this.#signal })) {
        this.#signal.throwIfAborted()
        const { answers } = this.#drawn
        // A name is sought under several keys, and the ring shows one.
        if (event.type === 'answer' && event.point === (answers.at(0) ?? event).point && answers.push(event) === 1) byId('hops').replaceChildren(...hopItems(event))
        yield event
        this.#ring.show(this.#drawn)
      }
    } catch (error) {
      if (!['NotFoundError', 'LimitExceededError'].includes((error as Error).name)) throw error
    }
  }

  async #peers (path: string, noun: string): Promise<string> {
    const isProvider = noun !== 'peer'
    const found: FoundPeer[] = []
    for await (const event of this.#events(path, isProvider ? { limit: `${MAX_PROVIDERS}`, fresh: '' } : {})) {
      if (event.type !== 'peer') continue
      found.push(event)
      this.#drawn.providers.add(event.id)
      byId('found').append(peerItem(event, isProvider))
    }
    const alive = isProvider ? ` (${found.filter(({ alive }) => alive === true).length} alive)` : ''
    return found.length === 0 ? '' : `${found.length === MAX_PROVIDERS ? 'The first ' : ''}${plural(found.length, noun)}${alive}`
  }

  async #value (peer: string, name: string): Promise<string> {
    for await (const event of this.#events(`names/${peer}`, { name })) {
      if (event.type !== 'value') continue
      const caption = quiet(`published by ${shortId(peer)}${event.value === null ? ', in base64' : ''}`)
      const value = html('span', { class: 'mono value' }, event.value ?? event.base64)
      byId('found').append(html('li', {}, caption, value))
      return '1 published value'
    }
    return ''
  }

  async #files (match: string, status: NodeStatus | undefined): Promise<string> {
    const storage = status?.storage
    if (storage === undefined) return ''
    const files = await (hasToken() ? readFiles(`?${new URLSearchParams({ match })}`, this.#signal) : Promise.reject(new BadToken())).catch((error: unknown) => {
      if (!(error instanceof BadToken)) throw error
      this.#hasHiddenFiles = true
      return []
    })
    this.#signal.throwIfAborted()
    byId('found').append(...files.map(file =>
      html('li', {}, html('span', { class: 'name' }, file.name), quiet(`${formatBytes(file.size)}, ${describeFile(file, storage)}`), quiet(file.cid, 'mono'))))
    return files.length === 0 ? '' : plural(files.length, 'file')
  }
}

/** Returns what to call with each status. */
export function lookupForm (ring: Ring): (status: NodeStatus) => void {
  let running: AbortController | undefined
  let last: NodeStatus | undefined
  let wasUnanswered = false

  function clear (): void {
    running?.abort()
    ring.show(undefined)
    for (const list of ['hops', 'found']) byId(list).replaceChildren()
    say(PROMPT, 'quiet')
    wasUnanswered = false
  }

  clear()
  byId('lookup').addEventListener('submit', event => {
    event.preventDefault()
    clear()
    const { signal } = running = new AbortController()
    say('Looking…')
    new Search(ring, signal).run(byId<HTMLInputElement>('query').value.trim(), last).then(summary => {
      if (!signal.aborted) say(summary)
    }, (error: Error) => {
      if (signal.aborted) return
      wasUnanswered = error instanceof Unanswered
      say(error.message, 'error')
    })
  })
  return status => {
    // What another node found, or failed to, is not this one's word.
    if (wasUnanswered || (last !== undefined && !isSameRun(last, status))) clear()
    last = status
  }
}
