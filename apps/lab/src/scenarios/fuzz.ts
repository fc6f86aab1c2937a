import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { Schedule } from './schedule.ts'
import { searchSeeds } from './seed-search.ts'
import type { Scenario } from './scenario.ts'

export const fuzz: Scenario<{ seeds: number }> = {
  name: 'fuzz',
  description: 'random schedules of joins, crashes, cuts, writes and withdrawals on up to --nodes nodes; prints the seed of each failure',
  defaultNodes: 24,
  options: [new Option('--seeds <n>', 'how many seeds to try, from --seed on').argParser(wholeNumber(1)).default(100)],

  async run ({ seed, seeds, nodes }, progress) {
    return { ...await searchSeeds(seed, seeds, seed => new Schedule(seed, nodes), progress), tables: 'joined', standIns: 'signatures' }
  }
}
