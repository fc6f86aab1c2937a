import { storage } from './storage.ts'
import type { Scenario } from './scenario.ts'

export const scenarios: Scenario[] = [
  storage
]
