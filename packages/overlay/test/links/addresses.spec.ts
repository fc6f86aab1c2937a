import { AddressRace, Cancellation, fromText, toText } from '@shingle/overlay'
import { VirtualClock, seconds, uniformLatency, uselessAddresses } from '@shingle/sim'
import { expect } from 'chai'
import { network } from '../support.ts'

describe('a race between addresses', () => {
  /** Each address says how its dial goes: "good 100" answers after 100 ms, "bad 5" fails after 5, and "mute" connects and says nothing. */
  function racer () {
    const clock = new VirtualClock()
    const race = new AddressRace(clock)
    return async (addresses, lastResorts = []) => {
      const [dialled, discarded] = [[], []]
      const startedAt = clock.elapsed()
      const deadline = new Cancellation()
      clock.after(seconds(9), () => deadline.cancel())
      const dial = (address, attempt) => new Promise(resolve => {
        const [kind, ms] = toText(address).split(' ')
        dialled.push(toText(address))
        attempt.answered = kind !== 'silent'
        if (kind === 'good' || kind === 'bad') clock.after(Number(ms), () => resolve(kind === 'good' ? toText(address) : undefined))
        else attempt.on(() => resolve(undefined))
      })
      const course = { addresses: addresses.map(fromText), lastResorts: lastResorts.map(fromText), dial, discard: late => discarded.push(late) }
      const winner = await clock.settle(race.run('peer', course, deadline))
      const tookMs = clock.elapsed() - startedAt
      await clock.run(seconds(10))
      return { winner, tookMs, dialled, discarded }
    }
  }

  for (const kind of ['silent', 'mute', 'bad 5', 'bad 4000']) {
    it(`finds the good one behind 255 that are ${kind} within three seconds, and tries it first the next time`, async () => {
      const run = racer()
      const addresses = [...Array.from({ length: 255 }, (_, i) => `${kind} ${i}`), 'good 100']
      const first = await run(addresses)
      expect(first.winner).to.equal('good 100')
      expect(first.tookMs).to.be.below(seconds(3))
      expect((await run(addresses)).dialled).to.deep.equal(['good 100'])
    })
  }

  it('makes one handshake where the first address answers, and discards a second that ends late', async () => {
    expect((await racer()(['good 900', 'good 10'])).dialled).to.deep.equal(['good 900'])
    expect(await racer()(['good 2000', 'good 10'])).to.deep.include({ winner: 'good 10', discarded: ['good 2000'] })
  })

  it('turns to a relay only when the others have failed or had their time', async () => {
    expect((await racer()(['silent', 'good 1500'], ['good 1'])).winner).to.equal('good 1500')
    expect(await racer()(['bad 5'], ['good 1'])).to.include({ winner: 'good 1', tookMs: 6 })
    expect(await racer()(['silent'], ['good 1'])).to.include({ winner: 'good 1', tookMs: 3001 })
    expect(await racer()([])).to.include({ winner: undefined, tookMs: 0 })
  })

  it('lets a server with many useless addresses be dialled back, and serve', async () => {
    const simulation = await network(5, { latency: uniformLatency(40) })
    const node = await simulation.add({ wrap: host => Object.assign(host, { announced: [...uselessAddresses(40, 'silent'), ...host.announced] }) })
    await simulation.run(seconds(4))
    expect(node.status()).to.include({ mode: 'server', neighbours: 5 })
  })
})
