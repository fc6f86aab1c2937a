import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { StoreSchedule } from '../store/schedule.ts'
import { searchSeeds } from './seed-search.ts'
import type { Scenario } from './scenario.ts'

export const storageFaults: Scenario<{ seeds: number, sync: boolean }> = {
  name: 'storage-faults',
  description: "random schedules of disk faults, crashes, cuts and an operator's acts on a block store of up to --nodes hosts; prints the seed of each failure",
  defaultNodes: 14,
  options: [
    new Option('--seeds <n>', 'how many seeds to try, from --seed on').argParser(wholeNumber(1)).default(100),
    new Option('--no-sync', 'acknowledge writes without syncing them, to see what that loses')
  ],

  async run ({ seed, seeds, nodes, sync }, progress) {
    return { ...await searchSeeds(seed, seeds, seed => new StoreSchedule(seed, { sync, maxHosts: nodes }), progress), standIns: 'disks, and a table for the hints' }
  }
}
