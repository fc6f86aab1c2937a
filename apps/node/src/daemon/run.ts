import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { sharedController } from '@shingle/dht/hosting'
import { createNode } from './create-node.ts'
import type { CommonFlags } from '../cli/command.ts'
import { print, printJson } from '../cli/output.ts'
import { aborted } from '../cli/signals.ts'
import { messageOf } from '../errors.ts'
import { collectBuffersLazily, collectGarbageSooner } from '../heap.ts'
import { identityOf } from '../http/api/inspect.ts'
import { metricsRoutes } from '../http/metrics.ts'
import { serveApi } from '../http/server.ts'
import { protocolOf } from '../node.ts'
import { dashboardLink, writeEndpoint } from '../repo/endpoint.ts'
import { RepoError } from '../repo/files.ts'
import { recordStart } from '../repo/last-start.ts'
import { openRepo } from '../repo/open.ts'
import { repoPaths } from '../repo/paths.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { readPinningToken } from '../repo/pinning-token.ts'
import { checkPrivacy, recordPrivacy } from '../repo/privacy.ts'
import { remember, withRemembered } from '../settings/remembered.ts'
import { resolveSettings } from '../settings/resolve.ts'
import type { SettingFlags } from '../settings/resolve.ts'
import { DEFAULT_API } from '../settings/table.ts'
import { bootstrap } from './bootstrap.ts'
import { greeting } from './greeting.ts'
import { createLog } from './log.ts'
import { monitor, monitorRelay } from './monitor.ts'
import { listenAddresses, orFreePort } from './ports.ts'
import { monitorStore } from './store-monitor.ts'
import { readSwarmKey } from './swarm-key.ts'
import { Twins } from './twins.ts'

/** How long a start waits to hear that its identity is in use. It goes on listening afterwards. */
const TWIN_CHECK_MS = 1500

function twinError (peerId: string, { identity }: RepoPaths): Error {
  return new RepoError(
    `Another daemon with the identity ${peerId} has been running for longer, so this one stops. If this repo is a copy, use an empty one, or ` +
    `remove ${identity} and start with --new-identity. If the other is no longer wanted, stop that first.`
  )
}

export async function runDaemon (flags: CommonFlags & SettingFlags & { newIdentity?: boolean, leavePrivateNetwork?: boolean }, stopping: AbortSignal): Promise<void> {
  const log = createLog(flags.json === true)
  const paths = repoPaths(flags.repo)
  const { settings: given, warnings, words } = await resolveSettings(flags, process.env, paths)
  warnings.forEach(log.warn)
  const settings = await withRemembered(paths, given, flags.leavePrivateNetwork === true, log.info)
  const psk = settings.swarmKey === undefined ? undefined : await readSwarmKey(settings.swarmKey)
  checkPrivacy(paths, psk, flags.leavePrivateNetwork === true)

  // A node outlives the reader of its output, and one stream's stray error.
  process.stdout.removeAllListeners('error').on('error', () => {})
  process.on('unhandledRejection', error => log.warn(`Unexpected error: ${messageOf(error)}`))

  if (!Array.isArray(settings.allow) && settings.swarmKey === undefined) collectGarbageSooner()
  else collectBuffersLazily()

  const ending = sharedController()
  const cleanUps: Array<() => void | Promise<void>> = []
  try {
    const hadIdentity = existsSync(paths.identity)
    const repo = await openRepo(paths, { warn: log.warn, newIdentity: flags.newIdentity })
    cleanUps.push(repo.close)

    const node = await createNode(settings, await listenAddresses(settings.listen, log), psk, repo, paths, log)
    await recordPrivacy(paths, psk, log.warn)
    const twins = await Twins.watch(node, repo.privateKey)
    await node.start()
    cleanUps.push(async () => node.stop())
    await remember(paths, settings)
    if (stopping.aborted) return
    monitor(node, log, ending.signal)
    if (settings.relay) monitorRelay(node, log, ending.signal)

    const protocol = protocolOf(settings.network)
    const { contacted, namesOthers } = bootstrap({ node, protocol, addresses: settings.bootstrap ?? [], log, signal: ending.signal })
    const ended = AbortSignal.any([stopping, twins.earlier])
    if (hadIdentity) await Promise.race([contacted.then(async () => await twins.inquire()), sleep(TWIN_CHECK_MS, undefined, { ref: false }), aborted(ended)])
    if (twins.earlier.aborted) throw twinError(node.peerId.toString(), paths)
    const ipfs = node.services.blocks && await (await import('./ipfs.ts')).startIpfs(node, settings, contacted, log, ending.signal)
    cleanUps.push(async () => await ipfs?.http?.close())
    const api = await serveApi(settings.api ?? await orFreePort(DEFAULT_API, '--api', log), {
      node: () => node,
      protocol,
      expectsPeers: () => namesOthers() || settings.client === true,
      contacted,
      onDrained: async () => await remember(paths, { ...settings, storage: 0 }).catch(error => log.warn(messageOf(error))),
      pinner: ipfs?.pinner,
      pinningToken: async () => await readPinningToken(paths),
      serveUrl: ipfs?.http?.url,
      routes: [metricsRoutes]
    })
    cleanUps.push(api.close)
    void contacted.then(async () => await monitorStore(node.services, log, ending.signal))
    await writeEndpoint(paths, api)
    await recordStart(paths, words).catch(error => log.warn(messageOf(error)))

    const identity = identityOf(node, api.url, ipfs?.http?.url)
    // The link has the token, which must stay out of logs.
    if (flags.json) printJson(identity)
    else print(...greeting({ ...identity, api: process.stdout.isTTY ? dashboardLink(api) : api.url }, paths.root, settings))

    await aborted(ended)
    if (!stopping.aborted) throw twinError(identity.peerId, paths)
    log.info('Handing over and stopping.')
  } finally {
    ending.abort()
    for (const cleanUp of cleanUps.reverse()) await cleanUp()
  }
}
