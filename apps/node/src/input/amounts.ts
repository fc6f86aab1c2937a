import { UsageError, quote } from '../errors.ts'
import { tidy } from './text.ts'

const POWERS = 'kmgtp'
const MS_IN = new Map([['ms', 1], ['s', 1000], ['m', 60_000], ['h', 3_600_000], ['d', 86_400_000]])

/** `500MB` is 500,000,000 bytes and `2 GiB` is 2 × 1024³. A bare number is bytes. */
export function parseSize (input: string): number {
  const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?|\d{1,3}(?:,\d{3})+)\s*(?:([kmgtp])(i)?)?(?:b|bytes?)?$/i.exec(tidy(input)) ?? []
  if (amount === undefined) throw new UsageError(`${quote(input)} is not a size. Give one like 500MB, 1.5TB or "2 GiB".`)
  const unit = prefix === undefined ? 1 : (binary === undefined ? 1000 : 1024) ** (POWERS.indexOf(prefix.toLowerCase()) + 1)
  const bytes = Math.round(Number(amount.replaceAll(',', '')) * unit)
  if (!Number.isSafeInteger(bytes)) throw new UsageError(`${quote(input)} is too large.`)
  return bytes
}

/** In milliseconds. A bare number is refused, as it could mean seconds as well as minutes. */
export function parseDuration (input: string, leastMs: number = 1000): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*(ms|s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?)$/i.exec(tidy(input).toLowerCase()) ?? []
  const ms = Math.round(Number(amount) * (MS_IN.get(unit) ?? MS_IN.get(unit[0]) ?? NaN))
  if (!(ms >= leastMs)) throw new UsageError(`${quote(input)} is not a time of ${leastMs === 1000 ? 'a second' : `${leastMs} ms`} or more. Give one like 30s, 10m or 2h.`)
  return ms
}

export function parseCoding (input: string): { data: number, parity: number } {
  const [, data, parity] = /^(\d{1,3})\s*\+\s*(\d{1,3})$/.exec(tidy(input)) ?? []
  if (data === undefined) throw new UsageError(`${quote(input)} is not a coding. Give data and parity fragments, like 4+2.`)
  return { data: Number(data), parity: Number(parity) }
}
