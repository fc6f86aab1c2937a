import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Browser } from 'playwright-core'

const candidates = (process.env.PATH ?? '').split(delimiter).flatMap(folder => ['chromium', 'chromium-browser', 'google-chrome'].map(name => join(folder, name)))

export const chromiumPath = process.env.CHROMIUM ?? candidates.find(path => existsSync(path))

export function skipWithoutBrowser (context): void {
  if (chromiumPath !== undefined) return
  console.log('    skipped: no Chromium. Name it in CHROMIUM.')
  context.skip()
}

/** Bundles a module for browsers, with no polyfills: an import of anything that only Node has fails the build. */
export async function bundle (contents: string, options = {}): Promise<string> {
  const { build } = await import('esbuild')
  const resolveDir = fileURLToPath(new URL('../..', import.meta.url))
  const { outputFiles } = await build({ stdin: { contents, resolveDir }, bundle: true, platform: 'browser', format: 'esm', write: false, logLevel: 'silent', ...options })
  return outputFiles![0].text
}

/** Chromium resolves no name but localhost, so neither it nor a page can reach another machine. */
export async function launchBrowser (): Promise<Browser> {
  const { chromium } = await import('playwright-core')
  const args = [
    '--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    // WebRTC would otherwise name its addresses by multicast, and leave loopback out.
    '--disable-features=WebRtcHideLocalIpsWithMdns', '--allow-loopback-in-peer-connection'
  ]
  return chromium.launch({ executablePath: chromiumPath, args })
}
