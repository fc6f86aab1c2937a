import { expect } from 'chai'
import { decodeFrame, encodeFrame } from '../../src/wire/codec.ts'
import { PLAIN_PROBE, TWO_MESSAGES, WORKING, YES, bodyOf, messageIn, refusal } from '../../src/wire/message.ts'

describe('a message', () => {
  it('crosses the wire unchanged', () => {
    for (const message of [YES, WORKING, PLAIN_PROBE, refusal('busy', 'now'), { type: 'cancel', cancel: 0 }, { type: 'leave', leave: {} }]) {
      expect(messageIn(decodeFrame(encodeFrame({ body: bodyOf(message) })).body)).to.deep.equal(message)
    }
  })

  it('is a plain yes if its body says nothing, and a refusal if it says two things', () => {
    expect([undefined, { query: undefined }, { working: false }].map(body => messageIn(body))).to.deep.equal([YES, YES, YES])
    expect(messageIn({ leave: {}, cancel: 1 })).to.equal(TWO_MESSAGES)
  })
})
