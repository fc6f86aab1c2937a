import { messageOf } from '@shingle/overlay'
import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { Schedule } from './schedule.ts'
import type { Scenario } from './scenario.ts'

export const fuzz: Scenario<{ seeds: number }> = {
  name: 'fuzz',
  description: 'random schedules of joins, crashes, cuts, writes and withdrawals on up to --nodes nodes; prints the seed of each failure',
  defaultNodes: 24,
  options: [new Option('--seeds <n>', 'how many seeds to try, from --seed on').argParser(wholeNumber(1)).default(100)],

  async run ({ seed: first, seeds, nodes }, progress) {
    const failures: Array<{ seed: number, violation: string, steps: string }> = []
    for (let seed = first; seed < first + seeds; seed++) {
      const schedule = new Schedule(seed, nodes)
      const violations = await schedule.run().catch((error: unknown) => [(error as Error).stack ?? messageOf(error)])
      if (violations.length > 0) failures.push({ seed, violation: violations[0], steps: schedule.steps.join(' ') })
      progress(`${failures.length} failed`, (seed - first + 1) / seeds)
    }
    return { seeds, passed: failures.length === 0, failedSeeds: failures.map(({ seed }) => seed), failures: failures.slice(0, 10), tables: 'joined', standIns: 'signatures' }
  }
}
