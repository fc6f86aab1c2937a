import { fromText } from '@shingle/overlay'
import { TopicLinks, Traffic, minutes, seconds } from '@shingle/sim'
import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import { build, newSimulation, pass, tablesOption } from './network.ts'
import type { NetworkFlags } from './network.ts'
import type { Scenario } from './scenario.ts'

const MEASURED_JOINS = 30
/** For a join, with all that it sets going. */
const JOIN_MS = seconds(10)

interface Counts {
  messages: number
  dials: number
}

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

    // The members' own periodic reads go on meanwhile, at a rate that drifts. So each join follows a quiet spell, which is taken off.
    const spell = async (meanwhile?: () => Promise<unknown>): Promise<Counts> => {
      const [traffic, dials] = [new Traffic(simulation.network), links.dials]
      await simulation.settle(Promise.all([meanwhile?.(), new Promise<void>(resolve => simulation.clock.after(JOIN_MS, resolve))]))
      return { messages: traffic.application, dials: links.dials - dials }
    }
    const spells: Array<{ quiet: Counts, joining: Counts }> = []
    for (const member of members.slice(0, MEASURED_JOINS)) spells.push({ quiet: await spell(), joining: await spell(async () => await links.join(member, flags.maxPeers)) })
    const perJoin = (name: keyof Counts): number => spells.reduce((sum, { quiet, joining }) => sum + joining[name] - quiet[name], 0) / MEASURED_JOINS
    const idleMessages = spells.reduce((sum, { quiet }) => sum + quiet.messages, 0) / MEASURED_JOINS
    const { groups } = links

    for (const node of simulation.random.sample(members, Math.floor(members.length / 3))) simulation.crash(node)
    await pass(simulation, minutes(2), 'recovering', progress)
    return {
      members: members.length,
      groups,
      messagesPerJoin: perJoin('messages'),
      dialsPerJoin: perJoin('dials'),
      idleMessagesPerMemberSecond: idleMessages / members.length / (JOIN_MS / 1000),
      groupsAfterCrashes: links.groups,
      ...method
    }
  }
}
