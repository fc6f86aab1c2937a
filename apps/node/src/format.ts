// Numbers as people read them. The dashboard loads this file too, so it imports nothing.

export function formatCount (count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',')
}

export function plural (count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function formatDuration (ms: number): string {
  if (ms < 9.95) return `${ms.toFixed(1)} ms`
  if (ms < 999.5) return `${Math.round(ms)} ms`
  if (ms < 120_000) return `${Number((ms / 1000).toFixed(1))} s`
  if (ms < 7_200_000) return `${Math.round(ms / 60_000)} min`
  if (ms < 172_800_000) return `${Math.round(ms / 3_600_000)} h`
  return `${Math.round(ms / 86_400_000)} days`
}

export function formatBytes (bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB']
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3))
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${units[power]}`
}

export function formatPercent (share: number): string {
  return `${formatSignificant(100 * share)}%`
}

function formatSignificant (value: number): string {
  return value >= 10 ? formatCount(value) : String(Number(value.toPrecision(2)))
}

/** Both ends: Ed25519 peer ids all start alike. */
export function shortId (peerId: string): string {
  return `${peerId.slice(0, 4)}…${peerId.slice(-6)}`
}

export function describeSkew (skewMs: number): string {
  return `${formatDuration(Math.abs(skewMs))} ${skewMs > 0 ? 'ahead of' : 'behind'} its peers'`
}

export function describeFileState ({ state, pin }: { state: string, pin?: { trouble?: string, hasFailed?: true } }): string {
  if (state !== 'unfinished' || pin === undefined) return state === 'removing' ? 'partly removed' : state
  return pin.hasFailed === true ? 'pin failed' : pin.trouble === undefined ? 'pinning' : 'pin stalled'
}

/** Quotes a word so that it can be pasted into a shell. */
export function shellWord (word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}
