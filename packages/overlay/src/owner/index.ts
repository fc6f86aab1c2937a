import { Announcer } from './announcer.ts'
import { HandOver } from './hand-over.ts'
import { OwnPeerRecord } from './own-peer-record.ts'
import { Publisher } from './publisher.ts'
import { Renewal } from './renewal.ts'
import type { Asking } from '../asker/index.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Membership } from '../membership/index.ts'
import type { Records } from '../records/index.ts'
import type { Stored } from '../store/index.ts'

/** Keeps our own records alive, and passes on those that are no longer ours to hold. */
export interface Owner {
  peerRecord: OwnPeerRecord
  announcer: Announcer
  publisher: Publisher
  renewal: Renewal
}

export function buildOwner (context: Context, { ring, namespaces, holdings, ledger, join, writer }: Linked & Records & Stored & Membership & Asking): Owner {
  const peerRecord = new OwnPeerRecord(context, ring, ledger, writer)
  const announcer = new Announcer(context, ledger, peerRecord, writer)
  const publisher = new Publisher(context, ledger, namespaces, writer)
  const renewal = new Renewal(context, ring, ledger, announcer, publisher)
  const handOver = new HandOver(context, ring, holdings, writer)
  join.joined.on(() => {
    peerRecord.joined()
    renewal.joined()
    handOver.review()
  })
  return { peerRecord, announcer, publisher, renewal }
}
