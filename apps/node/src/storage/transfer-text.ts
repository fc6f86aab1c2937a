import { formatBytes } from '../format.ts'

export function progressText (verb: string, done: number, total: number, startedAt: number): string {
  const perSecond = 1000 * done / Math.max(1, performance.now() - startedAt)
  return `${verb}: ${formatBytes(done)} of ${formatBytes(total)} (${Math.floor(100 * done / total)}%), ${formatBytes(perSecond)}/s`
}
