import { Attendance } from './attendance.ts'
import { FullKeys } from './full-keys.ts'
import { Inquiry } from './inquiry.ts'
import { Notes } from './notes.ts'
import { Seeker } from './seeker.ts'
import type { Context } from '../context.ts'
import type { Linked } from '../geometry/index.ts'
import type { Holder } from '../holder/index.ts'
import type { Routing } from '../routing/index.ts'
import type { Stored } from '../store/index.ts'

/** Finds out which peers are there. */
export interface Presences {
  attendance: Attendance
  seeker: Seeker
  inquiry: Inquiry
  fullKeys: FullKeys
  notes: Notes
}

export function buildPresence (context: Context, below: Linked & Stored & Holder & Routing): Presences {
  const { links, newsCarrier, liveness, router } = below
  const attendance = new Attendance(context, links, newsCarrier, liveness)
  const seeker = new Seeker(context, below, router, attendance)
  const inquiry = new Inquiry(context, seeker, below)
  return { attendance, seeker, inquiry, fullKeys: new FullKeys(context, inquiry, below), notes: new Notes(context, seeker, router, below) }
}
