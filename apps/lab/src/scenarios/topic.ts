import { fromText } from '@shingle/overlay'
import { TopicLinks, Traffic, minutes, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'

const MEASURED_JOINS = 10
/** For a join, with all that it sets going. */
const JOIN_MS = seconds(10)

export const topic: Scenario<NetworkFlags & { members: number, maxPeers: number }> = {
  name: 'topic',
  description: 'nodes join one topic, the last few joins are counted, and then a third of the members crash',
  defaultNodes: 1100,
  options: [
    new Option('--members <n>', 'how many of the nodes join').argParser(wholeNumber(MEASURED_JOINS + 1)).default(1000),
    new Option('--max-peers <n>', 'how many each dials').argParser(wholeNumber(1)).default(16),
    tablesOption('prefilled')
  ],

  async run (flags, progress) {
    const simulation = newSimulation(flags)
    const method = await build(simulation, flags, 'prefilled', progress)
    const links = new TopicLinks(simulation.clock, fromText('topic'))
    const members = simulation.random.sample(simulation.nodes, flags.members)
    for (const [i, node] of members.slice(MEASURED_JOINS).entries()) {
      await simulation.settle(links.join(node, flags.maxPeers))
      progress('joining', i / members.length)
    }
    await pass(simulation, minutes(1), 'settling', progress)

    // The members' own periodic reads go on meanwhile, so a quiet spell of the same length is taken off.
    const count = async (meanwhile: (i: number) => Promise<unknown>): Promise<number[]> => {
      const [traffic, dials] = [new Traffic(simulation.network), links.dials]
      for (let i = 0; i < MEASURED_JOINS; i++) await simulation.settle(Promise.all([meanwhile(i), new Promise<void>(resolve => simulation.clock.after(JOIN_MS, resolve))]))
      return [traffic.application, links.dials - dials].map(total => total / MEASURED_JOINS)
    }
    const [idleMessages] = await count(async () => {})
    const [messages, dialsPerJoin] = await count(async i => await links.join(members[i], flags.maxPeers))
    const { groups } = links

    for (const node of simulation.random.sample(members, Math.floor(members.length / 3))) simulation.crash(node)
    await pass(simulation, minutes(2), 'recovering', progress)
    return {
      members: members.length,
      groups,
      messagesPerJoin: messages - idleMessages,
      dialsPerJoin,
      idleMessagesPerMemberSecond: idleMessages / members.length / (JOIN_MS / 1000),
      groupsAfterCrashes: links.groups,
      ...method
    }
  }
}
