/** Where things are on disk. A release that changes any stored format raises this. */
export const FORMAT = 1

export const FORMAT_PATH = '/format'
export const CHARTER_PATH = '/charter'
export const LANES = '/lanes/'
export const ENTRIES = '/entries/'
export const FRAGMENTS = '/fragments/'

export const lanePath = (index: number, zoneName: string): string => `${LANES}${zoneName}-${index}`

/** No path names a zone, so a split rewrites nothing. */
export const entryPath = (index: number, key: string): string => `${ENTRIES}${key.slice(-2)}/${key}-${index}`

/** The key's last byte spreads files over 256 folders. */
export const fragmentPath = (index: number, key: string): string => `${FRAGMENTS}${key.slice(-2)}/${key}-${index}`

export const indexIn = (path: string): number => Number(path.slice(path.lastIndexOf('-') + 1))
