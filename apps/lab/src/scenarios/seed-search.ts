import { messageOf } from '@shingle/overlay'
import type { Progress, Report } from './scenario.ts'

interface Trial {
  steps: string[]
  /** Returns the violations. */
  run(): Promise<string[]>
}

export async function searchSeeds (first: number, seeds: number, trialOf: (seed: number) => Trial, progress: Progress): Promise<Report> {
  const failures: Array<{ seed: number, violation: string, steps: string }> = []
  for (let seed = first; seed < first + seeds; seed++) {
    const trial = trialOf(seed)
    const violations = await trial.run().catch((error: unknown) => [(error as Error).stack ?? messageOf(error)])
    if (violations.length > 0) failures.push({ seed, violation: violations[0], steps: trial.steps.join(' ') })
    progress(`${failures.length} failed`, (seed - first + 1) / seeds)
  }
  return { seeds, passed: failures.length === 0, failedSeeds: failures.map(({ seed }) => seed), failures: failures.slice(0, 10) }
}
