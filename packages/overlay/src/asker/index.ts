import { Asker } from './asker.ts'
import { Inspector } from './inspector.ts'
import { PeerReader } from './peer-reader.ts'
import { ProviderReader } from './provider-reader.ts'
import { Searcher } from './searcher.ts'
import { ValueReader } from './value-reader.ts'
import { Watch } from './watch.ts'
import { Writer } from './writer.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Membership } from '../membership/index.ts'
import type { Presences } from '../presence/index.ts'
import type { Records } from '../records/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'

/** Makes our calls, and judges the answers. */
export interface Asking {
  writer: Writer
  providers: ProviderReader
  peers: PeerReader
  values: ValueReader
  watch: Watch
  inspector: Inspector
}

export function buildAsker (context: Context, below: Linked & Records & Stored & Holder & Routing & Presences & Pick<Membership, 'standing'>): Asking {
  const { links, ring, member, ledger, namespaces, verifier, standing } = below
  const asker = new Asker(context, ring, links, standing, below)
  const searcher = new Searcher(context, asker, standing, below)
  const providers = new ProviderReader(context, asker, searcher, member, ledger, verifier, links)
  const values = new ValueReader(context, ring, asker, searcher, member, ledger, namespaces, verifier)
  return {
    providers,
    values,
    writer: new Writer(context, standing, asker, below),
    peers: new PeerReader(context, links, asker, searcher, member, verifier, below),
    watch: new Watch(context, asker, searcher, below, providers, values),
    inspector: new Inspector(context, asker, searcher, namespaces, verifier)
  }
}
