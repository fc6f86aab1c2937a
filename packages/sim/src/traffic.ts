import { encodeFrame, mix } from '@shingle/overlay'
import type { Host, VirtualNetwork } from './virtual-network.ts'
import type { Frame } from '@shingle/overlay'
import type { Query, SignedRecord } from '@shingle/overlay/internals'

/** Requests still unanswered are forgotten in bulk past this many, as their senders have died. */
const MAX_OPEN_REQUESTS = 4096

/** Whether a query is the application's, and not the protocol's own: table upkeep, a hand-over, or a joiner's peer record. */
function isApplications ({ operation, write }: Query): boolean {
  if (operation === 'findCover') return false
  return write === undefined || (!write.handOver && (write.batch !== undefined || write.records.at(0)?.kind === 'value'))
}

function recordBytes (frame: Frame, records: SignedRecord[] | undefined): number {
  return records === undefined || records.length === 0 ? 0 : encodeFrame(frame).length
}

/** Counts every frame that nodes send, by what it is for. */
export class Traffic {
  /** Lookups, writes and searches for providers that they cause, with their acknowledgements and replies. */
  application = 0
  /** Everything else. */
  upkeep = 0
  /** The bytes of frames that copy records in repair or hand-over. */
  copiedBytes = 0
  readonly byKind = new Map<string, number>()
  /** Called for each of the application's queries, at each hop. */
  onQuery: ((from: Host, to: Host, query: Query) => void) | undefined = undefined
  private readonly open = new WeakMap<Host, Set<number>>()

  constructor (network: VirtualNetwork, private readonly detailed: boolean = false) {
    network.onSend = (from, to, frame) => this.count(from, to, frame)
  }

  private count (from: Host, to: Host, frame: Frame): void {
    const { body } = frame
    let application = false
    if (body?.query !== undefined) {
      application = isApplications(body.query)
      if (application) {
        this.opened(from, frame.request)
        this.onQuery?.(from, to, body.query)
      } else if (body.query.write?.handOver === true) this.copiedBytes += recordBytes(frame, body.query.write.records)
    } else if (body?.challenge !== undefined || (body?.seek !== undefined && body.seek.note === undefined)) {
      application = true
      this.opened(from, frame.request)
    } else if (body?.working === true) {
      application = this.open.get(to)?.has(frame.reply) === true
    } else if ((body?.answer ?? body?.refusal ?? body?.sightings ?? body?.proof) !== undefined) {
      application = this.open.get(to)?.delete(frame.reply) === true
    } else if (body?.cancel !== undefined) {
      application = this.open.get(from)?.delete(body.cancel) === true
    } else {
      this.copiedBytes += recordBytes(frame, body?.fetched?.records)
    }
    if (application) this.application++
    else this.upkeep++
    if (!this.detailed || application) return
    const kind = body?.query?.operation ?? Object.entries(body ?? { header: true }).find(([, value]) => value !== undefined)?.[0] ?? 'yes'
    this.byKind.set(kind, (this.byKind.get(kind) ?? 0) + 1)
  }

  private opened (from: Host, request: number): void {
    let requests = this.open.get(from)
    if (requests === undefined || requests.size >= MAX_OPEN_REQUESTS) this.open.set(from, requests = new Set())
    requests.add(request)
  }
}

/** Starts a running digest of every frame's time, sender, receiver and bytes. Equal runs give equal digests. */
export function traceOf (network: VirtualNetwork): { digest: number, frames: number } {
  const trace = { digest: 0, frames: 0 }
  network.onSend = (from, to, frame) => {
    trace.digest = mix(mix(trace.digest + network.clock.elapsed(), Buffer.from(from.id + to.id)), encodeFrame(frame))
    trace.frames++
  }
  return trace
}
