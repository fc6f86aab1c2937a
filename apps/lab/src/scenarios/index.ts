import { growth } from './growth.ts'
import { routing } from './routing.ts'
import { storage } from './storage.ts'
import type { Scenario } from './scenario.ts'

export const scenarios: Scenario[] = [
  routing,
  growth,
  storage
]
