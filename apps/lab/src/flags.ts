import { resolve } from 'node:path'
import { InvalidArgumentError } from 'commander'

export function wholeNumber (least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return text => {
    const value = /^\d[\d_]*$/.test(text) ? Number(text.replaceAll('_', '')) : NaN
    if (value >= least && value <= most) return value
    throw new InvalidArgumentError(`Give a whole number ${most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`}.`)
  }
}

export function positiveNumber (text: string): number {
  const value = Number(text)
  if (value > 0 && Number.isFinite(value)) return value
  throw new InvalidArgumentError('Give a number above 0.')
}

export function fraction (text: string): number {
  const value = text.trim() === '' ? NaN : Number(text)
  if (value >= 0 && value < 1) return value
  throw new InvalidArgumentError('Give a fraction from 0 up to 1, such as 0.3.')
}

/** npm runs scripts in the project's root, which may not be where the caller is. */
export const callersPath = (path: string): string => resolve(process.env.INIT_CWD ?? '.', path)
