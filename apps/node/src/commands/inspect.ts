import type { Command } from 'commander'
import type { LinkedPeer, NodeStatus } from '../api-types.ts'
import { DaemonClient } from '../cli/client.ts'
import { defineCommand } from '../cli/command.ts'
import type { CommonFlags } from '../cli/command.ts'
import { columns, note, print, printJson } from '../cli/output.ts'
import { storageRows } from '../dashboard/storage-text.ts'
import { describeSkew, formatBytes, formatCount, formatDuration, formatPercent, plural } from '../format.ts'

function gatewayRows ({ kad }: NodeStatus): string[][] {
  if (kad === undefined) return []
  const requests = Object.values(kad.requests).reduce((sum, count) => sum + count)
  const dropped = Object.entries(kad.dropped).filter(([, count]) => count > 0).map(([reason, count]) => `${formatCount(count)} ${reason}`)
  return [
    ['Kad gateway', `${plural(kad.clients, 'client')} on ${kad.protocols.join(' and ')}, ${plural(kad.gateways.length, 'other gateway')}`],
    ['Kad requests', `${formatCount(requests)}, ${formatCount(kad.slowed)} slowed; ${plural(kad.vouchedKeys, 'key')} vouched for, ${formatCount(kad.queuedKeys)} queued`],
    ['Kad dropped', dropped.length === 0 ? 'nothing' : dropped.join(', ')]
  ]
}

function showStatus (status: NodeStatus): void {
  const { records } = status
  const rows = [
    ['Peer id', status.peerId],
    ['Mode', `${status.mode}, ${status.joined ? 'joined' : 'alone'}, up for ${formatDuration(status.uptimeMs)}`],
    ['Network', `${status.protocol}, about ${plural(status.networkSize, 'server')}, at most ${plural(status.digits, 'hop')} expected`],
    ['Links', `${formatCount(status.links)} (${plural(status.neighbours, 'neighbour')}), ${formatCount(status.inboundLinks)} inbound, ${plural(status.clients, 'client')}`]
  ]
  if (status.mode === 'server') {
    rows.push(
      ['Segment', `${formatPercent(status.segment)} of the ring, from ${status.position.toFixed(4)}${status.fetching ? ', still fetching its records' : ''}`],
      ['Cover', `${plural(status.coverSize, 'server')} here, ${formatCount(status.replication)} wanted`],
      ['Held', `${plural(records.held, 'record')}, ${formatBytes(records.bytes)}${status.loading === true ? ', and still counting' : ''}`]
    )
  }
  rows.push(
    ['Own keys', `${formatCount(records.own)}, ${formatCount(records.unannounced)} waiting to be announced`],
    ['Renewal', status.renewalBehindMs > 0 ? `${formatDuration(status.renewalBehindMs)} behind` : 'on time'],
    ...storageRows(status.storage),
    ...gatewayRows(status),
    ...status.serve === undefined ? [] : [['Serving', `${status.serve}/ipfs/CID, and by bitswap`]],
    ['Dashboard', status.api]
  )
  if (status.cutOff !== undefined) rows.push(['Cut off', status.cutOff])
  if (status.unreachable > 0) rows.push(['Unreachable', `${plural(status.unreachable, 'server')} that this node knows of and cannot dial`])
  if (status.clockSkewMs !== undefined) rows.push(['Clock', describeSkew(status.clockSkewMs)])
  if (status.lastMismatch !== undefined) rows.push(['Mismatch', status.lastMismatch])
  print(...columns(rows))
}

function showPeers ({ peers, cutOff }: { peers: LinkedPeer[], cutOff?: string }): void {
  if (peers.length === 0 && cutOff !== undefined) return note(`This node is cut off: ${cutOff}`)
  if (peers.length === 0) return note('No peers yet. Add --bootstrap to the settings of this daemon, or let another node join through it.')
  print(...columns([
    ['PEER', 'ROLE', 'POSITION', 'SEGMENT', 'ROUND TRIP', 'ADDRESS', 'AGENT'],
    ...peers.map(peer => [
      peer.id,
      peer.suspect ? `${peer.role} (suspect)` : peer.role,
      peer.position.toFixed(4),
      formatPercent(peer.segment),
      peer.roundTripMs > 0 ? formatDuration(peer.roundTripMs) : '-',
      peer.address ?? '-',
      peer.agent ?? '-'
    ])
  ]))
}

function addReport<T> (program: Command, name: string, summary: string, show: (report: T) => void): void {
  defineCommand(program, name, summary, `shingle ${name}`, `shingle ${name} --repo /var/lib/shingle --json`).action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const report = await (await DaemonClient.of(repo)).json<T>({ path: name })
    if (json) printJson(report)
    else show(report)
  })
}

export function addInspectCommands (program: Command): void {
  addReport(program, 'status', 'show how the node and its network are doing', showStatus)
  addReport(program, 'peers', 'list the peers that the node is linked to', showPeers)
  defineCommand(program, 'dashboard', "print a link to the dashboard that lets it show the store's files", 'shingle dashboard').action(async () => {
    const { repo, json } = program.opts<CommonFlags>()
    const client = await DaemonClient.of(repo)
    // A daemon that was killed has left its token behind.
    await client.json({ path: 'id' })
    if (json) printJson({ url: client.dashboardLink })
    else print(client.dashboardLink)
  })
}
