import { attack } from './attack.ts'
import { churn } from './churn.ts'
import { fuzz } from './fuzz.ts'
import { growth } from './growth.ts'
import { hotKey } from './hot-key.ts'
import { massFailure } from './mass-failure.ts'
import { partition } from './partition.ts'
import { routing } from './routing.ts'
import { spam } from './spam.ts'
import { storage } from './storage.ts'
import { sybil } from './sybil.ts'
import type { Scenario } from './scenario.ts'

export const scenarios: Scenario[] = [routing, growth, churn, massFailure, partition, attack, fuzz, spam, sybil, hotKey, storage]
