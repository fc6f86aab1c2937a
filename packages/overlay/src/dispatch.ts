import { answerFetch, answerList } from './holder/listing.ts'
import { answerSurvey } from './membership/survey.ts'
import { refusalOf } from './records/query.ts'
import { SECOND_MS, within } from './util/time.ts'
import { YES, newDifferences, refusal } from './wire/bodies.ts'
import type { Handlers, Job } from './links/requests.ts'
import type { Parts } from './parts.ts'
import type { Body, Query } from './wire/messages.ts'

/** Which part handles which message from a greeted peer. */
export function dispatch (parts: Parts): Handlers {
  const { self, clock, config, observer } = parts.context

  function route (query: Query, job: Job): Body | Promise<Body> {
    const refused = refusalOf(query, job.from)
    if (refused?.refusal !== undefined) {
      observer.refused(refused.refusal.code)
      return refused
    }
    return query.walk?.majority === true ? parts.majority.received(query, query.walk, job) : parts.router.received(query, job)
  }

  async function inherit (job: Job): Promise<Body> {
    job.acknowledge()
    // Our segment may be about to grow over the leaver's.
    await within(clock, SECOND_MS, parts.neighbours.quiet())
    if (self.serving) await parts.repair.inheritFrom(job.from)
    return YES
  }

  return {
    request (body, job) {
      const { from } = job
      if (body.query !== undefined) return route(body.query, job)
      if (body.probe !== undefined) return body.probe.view === undefined && body.probe.compare === undefined && body.probe.linkers === undefined ? YES : { differences: parts.closeWatch.answer(from, body.probe) }
      if (body.survey !== undefined) return { differences: answerSurvey(self, parts.ring, from, body.survey) }
      if (body.compare !== undefined) return { differences: { ...newDifferences(), families: parts.repair.compared(from, body.compare) } }
      if (body.list !== undefined) return answerList(parts.holdings, body.list)
      if (body.fetch !== undefined) return answerFetch(parts.holdings, body.fetch, from.terms.sizes, config.limits)
      if (body.leave !== undefined) return inherit(job)
      if (body.dialBack !== undefined) return parts.mode.dialBack(body.dialBack, job)
      if (body.move !== undefined) return parts.moves.asked(body.move, job)
      return refusal('unsupported', 'unknown request')
    },

    notice (body, from) {
      if (body.obituary !== undefined && from.onRing) parts.obituaries.received(body.obituary)
      else if (body.refusal?.code === 'inboundLinks' || body.refusal?.code === 'clients') parts.table.turnedAwayBy(from, body.refusal.elsewhere)
    }
  }
}
