import { Asker } from './asker/asker.ts'
import { PeerReader } from './asker/peer-reader.ts'
import { ProviderReader } from './asker/provider-reader.ts'
import { ValueReader } from './asker/value-reader.ts'
import { Watch } from './asker/watch.ts'
import { Writer } from './asker/writer.ts'
import { dispatch } from './dispatch.ts'
import { TableUpkeep } from './geometry/table-upkeep.ts'
import { Table } from './geometry/table.ts'
import { Member } from './holder/member.ts'
import { Poller } from './holder/poll.ts'
import { Repair } from './holder/repair.ts'
import { Watchers } from './holder/watchers.ts'
import { Links } from './links/links.ts'
import { Ranging } from './links/ranging.ts'
import { FailureDetector } from './membership/failure-detector.ts'
import { Join } from './membership/join.ts'
import { LostPeers } from './membership/lost-peers.ts'
import { ModeControl } from './membership/mode.ts'
import { Moves } from './membership/moves.ts'
import { Neighbours } from './membership/neighbours.ts'
import { Roster } from './membership/roster.ts'
import { Sizing } from './membership/sizing.ts'
import { Announcer } from './owner/announcer.ts'
import { HandOver } from './owner/hand-over.ts'
import { OwnPeerRecord } from './owner/own-peer-record.ts'
import { Publisher } from './owner/publisher.ts'
import { Renewal } from './owner/renewal.ts'
import { linkPolicy } from './policy.ts'
import { Namespaces } from './records/namespaces.ts'
import { Verifier } from './records/verifier.ts'
import { RingView } from './ring/ring-view.ts'
import { HotKeys } from './routing/hot-keys.ts'
import { MajorityForwarding } from './routing/majority-forwarding.ts'
import { Router } from './routing/router.ts'
import { WideLookup } from './routing/wide-lookup.ts'
import { Holdings } from './store/holdings.ts'
import { Ledger } from './store/ledger.ts'
import { CloseWatch } from './upkeep/close-watch.ts'
import { Obituaries } from './upkeep/obituaries.ts'
import type { Context } from './context.ts'
import type { FindCover } from './geometry/cover.ts'
import type { OverlayOptions } from './options.ts'

/** Every part of a node, each built from those above it, and the events that run the other way. */
export class Parts {
  readonly links: Links
  readonly ring: RingView
  readonly table: Table
  readonly ranging: Ranging
  readonly neighbours: Neighbours
  readonly sizing: Sizing
  readonly detector: FailureDetector
  readonly namespaces: Namespaces
  readonly holdings: Holdings
  readonly repair: Repair
  readonly closeWatch: CloseWatch
  readonly router: Router
  readonly majority: MajorityForwarding
  readonly obituaries: Obituaries
  readonly join: Join
  readonly mode: ModeControl
  readonly lostPeers: LostPeers
  readonly ledger: Ledger
  readonly providers: ProviderReader
  readonly peers: PeerReader
  readonly values: ValueReader
  readonly watch: Watch
  readonly moves: Moves
  readonly peerRecord: OwnPeerRecord
  readonly announcer: Announcer
  readonly publisher: Publisher
  readonly renewal: Renewal

  constructor (readonly context: Context, options: OverlayOptions) {
    const links = this.links = new Links(context, dispatch(this), linkPolicy(this))
    const { calls } = links
    const ring = this.ring = new RingView(context.self, (peer, use, on) => links.keeper.use(peer, use, on))
    const roster = new Roster(context, ring, links)
    const table = this.table = new Table(context, ring, links)
    // With one digit, every read chooses among links by their round trips. Larger tables sample their entries instead.
    this.ranging = new Ranging(context, links, () => table.geometry.hops === 1)
    const neighbours = this.neighbours = new Neighbours(context, ring, links, roster)
    const sizing = this.sizing = new Sizing(context, ring, table, links)
    const detector = this.detector = new FailureDetector(context, ring, table, links)

    const namespaces = this.namespaces = new Namespaces(context, options.validators, options.selectors)
    const verifier = new Verifier(context, namespaces)
    const holdings = this.holdings = new Holdings(context, namespaces, verifier)
    const repair = this.repair = new Repair(context, ring, calls, neighbours, holdings, namespaces, verifier)
    this.closeWatch = new CloseWatch(context, ring, links, detector, neighbours, repair)

    const member = new Member(context, ring, holdings, namespaces, verifier, repair)
    const poller = new Poller(context, ring, calls, member, holdings, verifier, repair)
    const hotKeys = new HotKeys(context, verifier)
    const router = this.router = new Router(context, ring, links, table, { member, poller, hotKeys, watchers: new Watchers(context, ring, holdings) })
    this.majority = new MajorityForwarding(context, ring, table, calls, router)
    this.obituaries = new Obituaries(context, ring, links, router, detector, this.closeWatch)

    const findCover: FindCover = (point, through) => router.findCover(point, through)
    const upkeep = new TableUpkeep(context, table, links, findCover)
    const join = this.join = new Join(context, ring, links, roster, table, neighbours, sizing, findCover)
    this.mode = new ModeControl(context, ring, links, roster, table, join)
    this.lostPeers = new LostPeers(context, ring, roster, detector, contact => join.introduce(contact))

    const asker = new Asker(context, ring, links, join, router, new WideLookup(context, ring, table, calls, router), this.majority)
    const writer = new Writer(context, ring, join, asker, hotKeys, namespaces, verifier)
    const ledger = this.ledger = new Ledger(context)
    this.providers = new ProviderReader(context, asker, member, ledger, verifier)
    this.peers = new PeerReader(context, links, asker, member, verifier)
    this.values = new ValueReader(context, asker, member, ledger, namespaces, verifier)
    this.watch = new Watch(context, asker, namespaces, this.providers, this.values)
    this.moves = new Moves(context, ring, links, this.mode, findCover, point => this.peers.coverPositions(point))

    this.peerRecord = new OwnPeerRecord(context, ring, ledger, writer)
    this.announcer = new Announcer(context, ledger, this.peerRecord, writer)
    this.publisher = new Publisher(context, ledger, namespaces, writer)
    this.renewal = new Renewal(context, ring, ledger, this.announcer, this.publisher)
    const handOver = new HandOver(context, ring, holdings, writer)

    roster.removed.on(peer => table.remove(peer))
    neighbours.doubted.on(peer => detector.hint(peer))
    detector.failing.on(peer => upkeep.doubt(peer))
    detector.dead.on(peer => roster.avoidAsDead(peer))
    for (const upheaval of [detector.massiveFailure, join.merged]) {
      upheaval.on(() => {
        sizing.distrust()
        upkeep.refreshAll()
      })
    }
    join.placed.on(() => repair.startOver())
    join.joined.on(() => {
      const { serving, scale } = context.self
      this.peerRecord.joined()
      // So few servers may all have restarted, and a client holds no copy of its own records.
      this.renewal.joined(context.config.mode === 'client' && !serving && scale.size <= scale.replication)
      handOver.review()
    })
  }
}
