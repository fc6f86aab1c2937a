import { WHOLE_RING } from '../ring/arc.ts'
import { Announcer } from './announcer.ts'
import { Audit } from './audit.ts'
import { Batches } from './batches.ts'
import { HandOver } from './hand-over.ts'
import { OwnPeerRecord } from './own-peer-record.ts'
import { Publisher } from './publisher.ts'
import { Renewal } from './renewal.ts'
import { ShortLived } from './short-lived.ts'
import { Voucher } from './voucher.ts'
import type { Asking } from '../asker/index.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Membership, Neighbourhood } from '../membership/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'

/** Keeps our own records alive, and passes on those that are no longer ours to hold. */
export interface Owner {
  peerRecord: OwnPeerRecord
  announcer: Announcer
  publisher: Publisher
  renewal: Renewal
  audit: Audit
  voucher: Voucher
  shortLived: ShortLived
}

export function buildOwner (context: Context, below: Linked & Records & Stored & Neighbourhood & Membership & Asking): Owner {
  const { links, clocks, ring, table, namespaces, holdings, ledger, roster, detector, join, writer } = below
  const peerRecord = new OwnPeerRecord(context, ring, ledger, writer)
  const batches = new Batches(context, ring, writer, peerRecord)
  const announcer = new Announcer(context, ledger, batches)
  const publisher = new Publisher(context, ledger, namespaces, writer)
  const renewal = new Renewal(context, ring, ledger, announcer, publisher)
  const audit = new Audit(context, below, peerRecord, renewal)
  const shortLived = new ShortLived(context, { ledger, batches })
  const handOver = new HandOver(context, ring, holdings, writer)

  for (const change of [join.joined, join.merged, clocks.jumped]) {
    change.on(() => {
      peerRecord.resume()
      renewal.resume()
      shortLived.renewSoon()
    })
  }
  join.joined.on(() => {
    handOver.review()
    // A client that has no room for a link joins anew for every call.
    audit.doubt(table.turnedAway ? ring.segmentOf(ring.peers[0]) : WHOLE_RING)
  })
  for (const upheaval of [join.merged, detector.massiveFailure, clocks.jumped]) upheaval.on(() => audit.doubt(WHOLE_RING))
  detector.massiveFailure.on(() => shortLived.renewSoon())
  // A holder that restarts may have lost its store, and its fellows may have gone with it.
  links.broken.on(peer => { if (peer.onRing) audit.doubt(ring.segmentOf(peer)) })
  roster.removing.on(peer => { if (roster.isLoss(peer)) audit.doubt(ring.segmentOf(peer)) })
  audit.foundLoss.on(() => shortLived.renewSoon())
  return { peerRecord, announcer, publisher, renewal, audit, shortLived, voucher: new Voucher(context, ledger, writer, batches) }
}
