import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { Schedule } from '../fuzz/schedule.ts'
import { searchSeeds } from './seed-search.ts'
import type { Scenario } from './scenario.ts'

export const fuzz: Scenario<{ seeds: number }> = {
  name: 'fuzz',
  description: 'random schedules of faults and writes, behind firewalls and on slow lines, on up to --nodes nodes; prints the seed of each failure',
  defaultNodes: 100,
  options: [new Option('--seeds <n>', 'how many seeds to try, from --seed on').argParser(wholeNumber(1)).default(100)],

  async run ({ seed, seeds, nodes }, progress) {
    const found = await searchSeeds(seed, seeds, seed => new Schedule(seed, nodes), progress)
    return { ...found, tables: 'joined', standIns: 'signatures and codec, but the real codec in one seed of four' }
  }
}
