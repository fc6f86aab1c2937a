import { closest, distance } from 'fastest-levenshtein'

const fold = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '')

/** The known name that was probably meant, if one is near enough. */
export function suggest (name: string, known: readonly string[]): string | undefined {
  const typed = fold(name)
  const folded = known.map(fold)
  const best = closest(typed, folded)
  if (distance(typed, best) <= (best.length > 4 ? 2 : 1)) return known[folded.indexOf(best)]
  return known.find((_, index) => typed.startsWith(folded[index]))
}
