import { formatBytes, formatCount, formatDuration, formatPercent, shortId } from '../format.ts'
import { BadToken, hasToken, read, readEvents } from './api.ts'
import { byId, fillTable, set, setText } from './dom.ts'
import { describeAge, describeCause, describeFile, describeHost, describeSafety, describeStore } from './storage-text.ts'
import type { ListedFile, ListedHost, StorageStatus } from '../api-types.ts'

/** Each reading asks every host. */
const LISTS_MS = 5000
const MAX_FILES = 200

export const NEEDS_TOKEN = 'Files are private. To see them, open the link that "shingle dashboard" prints.'

export async function readFiles (query: string, signal?: AbortSignal): Promise<ListedFile[]> {
  const files: ListedFile[] = []
  for await (const { type, ...file } of readEvents(`files${query}`, { withToken: true, signal })) {
    if (type === 'file' && files.push(file as ListedFile) === MAX_FILES) break
  }
  return files
}

/** Unfinished pins come first, as they are the newest and would not fit. */
async function readList (): Promise<ListedFile[]> {
  const files = (await Promise.all([readFiles('?pinning'), readFiles('')])).flat()
  return [...new Map(files.map(file => [file.id, file])).values()].slice(0, MAX_FILES)
}

function troubleOf ({ id, answers, lastHeardMs, trouble }: ListedHost, { keptOut, concerns }: StorageStatus): string | undefined {
  const concern = concerns.find(({ host }) => host === id)
  if (!answers && keptOut === true) return 'cannot tell'
  if (!answers) return lastHeardMs === undefined ? 'does not answer' : `has not answered for ${formatDuration(lastHeardMs)}`
  return trouble ?? (concern && describeCause(concern.cause))
}

/** The block store's card: its verdict, its hosts and its files. */
export class StoragePanel {
  hosts: ListedHost[] = []
  #files: ListedFile[] = []
  #filesNote = ''
  #storage: StorageStatus | undefined
  /** `verdict` is the one that the lists were read under. */
  #reading = { isRunning: false, at: -Infinity, verdict: '' }

  show (storage: StorageStatus | undefined): void {
    byId('storage-card').hidden = storage === undefined
    this.#storage = storage
    if (storage === undefined) return
    const verdict = JSON.stringify([storage.state, storage.concerns, location.hash])
    const { isRunning, at } = this.#reading
    if (!isRunning && (verdict !== this.#reading.verdict || performance.now() - at > LISTS_MS)) void this.#readLists(verdict)
    this.#draw(storage)
  }

  async #readLists (verdict: string): Promise<void> {
    this.#reading = { isRunning: true, at: performance.now(), verdict }
    const [hosts, files] = await Promise.allSettled([read<{ hosts: ListedHost[] }>('hosts'), hasToken() ? readList() : Promise.reject(new BadToken())])
    if (hosts.status === 'fulfilled') this.hosts = hosts.value.hosts
    if (files.status === 'fulfilled') {
      this.#files = files.value
      this.#filesNote = files.value.length === MAX_FILES ? `Only ${MAX_FILES} are shown. Search for any other by its name or CID.` : files.value.length === 0 ? 'None yet.' : ''
    } else {
      this.#filesNote = files.reason instanceof BadToken ? NEEDS_TOKEN : `The list cannot be read now. ${files.reason.message}`
    }
    this.#reading.isRunning = false
    if (this.#storage !== undefined) this.#draw(this.#storage)
  }

  #draw (storage: StorageStatus): void {
    const { state, keptOut, used, capacity, utilization, guaranteedFree, lanesAtRisk, writable, problem } = storage
    setText(set(byId('safety'), { 'data-state': state }), `${describeSafety(storage)} (${describeAge(storage)})`)
    byId('store-figures').hidden = keptOut === true || capacity === 0
    setText(byId('utilization'), formatPercent(utilization))
    setText(byId('guaranteed'), formatBytes(guaranteedFree))
    setText(byId('lanes-at-risk'), formatCount(lanesAtRisk))
    set(byId('used'), { value: utilization })
    setText(byId('store-summary'), `${formatBytes(used)} of ${formatBytes(capacity)} used: ${describeStore(storage)}. This node: ${describeHost(storage)}.`)
    setText(byId('store-problem'), writable ? problem ?? '' : '')
    fillTable(byId('host-rows'), this.hosts, [
      ['mono', ({ id }) => shortId(id)],
      ['mono', ({ address }) => address ?? 'not known'],
      ['number', host => host.lastHeardMs === undefined ? '' : `${formatBytes(host.used)} of ${formatBytes(host.capacity)}`],
      ['state', host => troubleOf(host, storage) ?? 'ok']
    ], host => ({ title: host.id, class: troubleOf(host, storage) === undefined ? '' : 'troubled' }))
    fillTable(byId('file-rows'), this.#files, [
      ['name', ({ name, isFolder }) => name === '' ? '' : name + (isFolder ? '/' : '')],
      ['state', file => describeFile(file, storage)],
      ['number', ({ size }) => formatBytes(size)],
      ['mono', ({ cid }) => cid]
    ], file => ({ class: describeFile(file, storage) === 'safe' ? '' : 'troubled' }))
    setText(byId('files-note'), this.#filesNote)
  }
}
