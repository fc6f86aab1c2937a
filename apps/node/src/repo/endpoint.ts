import { rm } from 'node:fs/promises'
import { readIfPresent, writePrivate } from './files.ts'
import type { RepoPaths } from './paths.ts'

/** How commands reach the daemon of a repo. */
export interface Endpoint {
  url: string
  /** New at each start, so the token that a killed daemon leaves behind opens nothing. */
  token: string
}

export async function writeEndpoint (paths: RepoPaths, { url, token }: Endpoint): Promise<void> {
  await writePrivate(paths.token, `${token}\n`)
  await writePrivate(paths.api, `${url}\n`)
}

export async function readEndpoint (paths: RepoPaths): Promise<Endpoint | undefined> {
  const [url, token] = await Promise.all([paths.api, paths.token].map(async path => (await readIfPresent(path))?.toString().trim()))
  return url !== undefined && URL.canParse(url) && token !== undefined ? { url, token } : undefined
}

export async function removeEndpoint (paths: RepoPaths): Promise<void> {
  await rm(paths.api, { force: true })
  await rm(paths.token, { force: true })
}

/** Browsers send a URL's fragment nowhere. */
export const dashboardLink = ({ url, token }: Endpoint): string => `${url}/#${token}`
