import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { mock } from 'node:test'
import { expect } from 'chai'
import { onSilence } from '../src/cli/silence.ts'
import { tooDeepAt } from '../src/settings/nesting.ts'
import { PARSERS } from '../src/settings/values.ts'
import { whyNotAName } from '../src/storage/names.ts'

describe('the names that get writes', () => {
  for (const name of ['a<b', 'a>b', 'a"b', 'a|b', 'what?', 'a*', 'a:b', 'a\\b', 'tab\t', 'dot.', 'space ', 'NUL', 'con.txt', 'COM¹', 'aux .c']) {
    it(`leave out ${JSON.stringify(name)} on Windows alone`, () => {
      expect([whyNotAName(name, 'win32'), whyNotAName(name, 'linux')]).to.deep.equal(['Windows does not allow its name.', undefined])
    })
  }

  it('take plain ones everywhere', () => {
    for (const name of ['.hidden', 'console.log', 'résumé.txt', 'a b']) expect(whyNotAName(name, 'win32'), name).to.equal(undefined)
  })
})

describe('deeply nested settings', () => {
  it('are found, though brackets in text and comments are not counted', () => {
    expect(tooDeepAt(`{"router":${'['.repeat(1e5)}`)).to.equal(41)
    expect(tooDeepAt('[}'.repeat(100))).to.equal(64)
    expect(tooDeepAt(`{"a":"${'['.repeat(99)}", /* ${'{'.repeat(99)} */ "b":[${'[],'.repeat(99)}]}`)).to.equal(undefined)
    expect(() => PARSERS.object('['.repeat(1e5) + ']'.repeat(1e5), '')).to.throw('nested more than 32 deep')
  })
})

describe("a command's wait for its daemon", () => {
  it('ends after a minute of listening, and not after a pause of any length', async () => {
    const server = createServer().listen(0, '127.0.0.1')
    await once(server, 'listening')
    const socket = connect(server.address().port, '127.0.0.1')
    const [[accepted]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')])
    // A process that was paused finds one tick due, however long the pause was.
    const intervals = mock.method(globalThis, 'setInterval', () => ({ unref: () => {} }))
    let isGivenUp = false
    onSilence(socket, () => { isGivenUp = true })
    const [tick, tickMs] = intervals.mock.calls[0].arguments
    intervals.mock.restore()
    for (let ms = tickMs; ms < 60_000; ms += tickMs) tick()
    accepted.write('alive')
    await once(socket, 'data')
    for (let ms = 0; ms < 60_000; ms += tickMs) tick()
    expect(isGivenUp).to.equal(false)
    tick()
    expect(isGivenUp).to.equal(true)
    socket.destroy()
    await once(server.close(), 'close')
  })
})
