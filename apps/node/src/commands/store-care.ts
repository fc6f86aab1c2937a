import type { Command } from 'commander'
import type { ListedHost, Repaired, StorageStatus } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import { EXIT_FAILED, defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { columns, note, print, printJson } from '../cli/output.ts'
import { withProgress } from '../cli/progress.ts'
import { describeConcerns, describeSafety } from '../dashboard/storage-text.ts'
import { formatBytes, formatCount, formatDuration, plural } from '../format.ts'

function showHosts (hosts: ListedHost[], keptOut: string | undefined): void {
  if (keptOut !== undefined) return note(`This node cannot tell how the hosts are. ${keptOut}.`)
  if (hosts.length === 0) return note('No host is known. Add --storage to the settings of some daemons.')
  const heard = ({ answers, lastHeardMs }: ListedHost): string => answers ? 'now' : lastHeardMs === undefined ? 'silent' : `silent for ${formatDuration(lastHeardMs)}`
  const bytes = (host: ListedHost, count: number): string => host.lastHeardMs === undefined ? '-' : formatBytes(count)
  print(...columns([
    ['HOST', 'ADDRESS', 'LAST HEARD', 'USED', 'OFFERED', 'LANES', 'DISK'],
    ...hosts.map(host => [
      host.id,
      host.address ?? '-',
      heard(host),
      bytes(host, host.used),
      bytes(host, host.capacity),
      formatCount(host.lanes),
      host.trouble ?? (host.answers ? 'ok' : '-')
    ])
  ]))
}

function showRepair ({ checked, mended, lost, lostBlocks, lostZones, strays, damagedFiles, uncheckedFiles, listProblem, status }: Repaired): void {
  print(`Checked ${plural(checked, 'fragment')}, and mended ${formatCount(mended)}.`)
  if (lostBlocks > 0) print(`${plural(lostBlocks, 'block')} cannot be mended from the hosts that answer:`, ...lost)
  if (lostBlocks > lost.length) print(`and ${formatCount(lostBlocks - lost.length)} more`)
  if (lostZones > 0) print(`No lane of ${plural(lostZones, 'zone')} was found. The blocks there are lost, and cannot be named.`)
  if (strays > 0) print(`No lane knows the blocks of ${plural(strays, 'stray fragment')}. They are kept for 30 days, in case more hosts come back.`)
  const named = ({ cid, name, why }: Repaired['damagedFiles'][number]): string => `${cid}${name === '' ? '' : ` (${name})`}: ${why}`
  if (damagedFiles.length > 0) print('These files are damaged. Add each again, or remove it:', ...damagedFiles.map(named))
  if (uncheckedFiles.length > 0) print('These files cannot be read now:', ...uncheckedFiles.map(named))
  if (listProblem !== undefined) print(`The list of files cannot be checked now: ${listProblem}`)
  print(`The block store is ${describeSafety(status)}.`, ...describeConcerns(status))
}

function isAllWell ({ lostBlocks, lostZones, strays, damagedFiles, uncheckedFiles, listProblem, status }: Repaired): boolean {
  const troubles = lostBlocks + lostZones + strays + damagedFiles.length + uncheckedFiles.length
  return troubles === 0 && listProblem === undefined && status.state === 'safe'
}

export function addStoreCareCommands (program: Command): void {
  defineCommand(program, 'hosts', "list the block store's hosts", 'shingle hosts').action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    const [report, store] = await Promise.all([client.json<{ hosts: ListedHost[] }>({ path: 'hosts' }), client.json<StorageStatus>({ path: 'store' })])
    if (json) printJson(report)
    else showHosts(report.hosts, store.keptOut && store.problem)
  })

  defineCommand(program, 'repair', 'check every fragment and file in the block store now, and mend all that can be', 'shingle repair').action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    await withProgress('Repairing', async progress => {
      for await (const event of client.events({ method: 'POST', path: 'repair' })) {
        if (event.type === 'repairing') {
          const { zonesDone, zones, checked, mended } = event
          progress.update(`Repairing: ${formatCount(zonesDone)} of ${plural(zones, 'zone')}, ${plural(checked, 'fragment')} checked, ${formatCount(mended)} mended`)
        }
        if (event.type !== 'repaired') continue
        const { type, ...report } = event
        progress.stop()
        if (json) printJson(report)
        else showRepair(report)
        if (!isAllWell(report)) process.exitCode = EXIT_FAILED
      }
    })
  })

  defineCommand(program, 'drain', "move this host's lanes to other hosts, before it is retired", 'shingle drain').action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    await withProgress('Draining', async progress => {
      for await (const event of client.events({ method: 'POST', path: 'drain' })) {
        if (event.type === 'draining') progress.update(`Draining: ${plural(event.lanesLeft, 'lane')} to go`)
      }
    })
    if (json) printJson({ drained: true })
    else print('Other hosts hold all that this one had, and it takes no more until it is started with --storage. It is safe to switch off.')
  })
}
