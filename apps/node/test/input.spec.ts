import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'chai'
import { base16 } from 'multiformats/bases/base16'
import { base36 } from 'multiformats/bases/base36'
import { base58btc } from 'multiformats/bases/base58'
import { parseCid } from '../src/input/cid.ts'
import { parseHostPort } from '../src/input/host-port.ts'
import { parsePeerId } from '../src/input/peer-id.ts'
import { cidOf } from './support.ts'

describe('a CID as people have it', () => {
  const cid = cidOf('a')
  const v0 = cid.toV0().toString()
  const forms = {
    v1: `${cid}`,
    v0,
    'upper case base32': `${cid}`.toUpperCase(),
    base36: cid.toString(base36),
    base58: cid.toString(base58btc),
    base16: cid.toString(base16),
    'a path': `/ipfs/${v0}`,
    'a path within it': `/ipfs/${cid}/docs/index.html`,
    'a URL': `ipfs://${cid}/?filename=a.txt`,
    'an upper case URL': `ipfs://${cid}`.toUpperCase(),
    'a gateway URL': `https://gateway.example/ipfs/${v0}#top`,
    'a subdomain URL': `http://${cid}.ipfs.localhost:8080/`,
    'pasted, with marks of no width': ` \u200b${cid}\u200e\r`
  }
  for (const [name, text] of Object.entries(forms)) {
    it(`is read from ${name}`, () => {
      expect(parseCid(text).multihash.bytes).to.deep.equal(cid.multihash.bytes)
    })
  }

  it('is refused with the likely cause', () => {
    expect(() => parseCid(`${cid}`.slice(0, -2))).to.throw('wrong, missing or extra')
    expect(() => parseCid(v0.toLowerCase())).to.throw('upper and lower case')
    expect(() => parseCid('/ipns/example.org')).to.throw('IPNS name')
    expect(() => parseCid('')).to.throw('is not a CID')
    expect(() => parseCid(`Qm${'a'.repeat(1e6)}`)).to.throw(/^.{0,200}$/)
  })
})

describe('a peer id as people have it', () => {
  for (const type of ['Ed25519', 'secp256k1', 'RSA'] as const) {
    it(`is read in each spelling for ${type}`, async () => {
      const id = peerIdFromPrivateKey(await generateKeyPair(type))
      for (const text of [`${id}`, `${id.toCID()}`, id.toCID().toString(base36), `/p2p/${id}`, `/ip4/127.0.0.1/tcp/1/p2p/${id}`, `/ipns/${id}`]) {
        expect(parsePeerId(text)).to.equal(id.toString())
      }
      expect(() => parsePeerId(`${id}`.slice(0, -1))).to.throw('is not a peer id')
    })
  }

  it("is not confused with a file's CID", () => {
    expect(() => parsePeerId(`${cidOf('a')}`)).to.throw('is not a peer id')
  })
})

describe('HOST:PORT', () => {
  it('takes names, IPv6 and URLs', () => {
    expect(parseHostPort('node1.example:80')).to.deep.equal({ host: 'node1.example', port: 80 })
    expect(parseHostPort('[::1]:0')).to.deep.equal({ host: '::1', port: 0 })
    expect(parseHostPort('http://0.0.0.0:5080/')).to.deep.equal({ host: '0.0.0.0', port: 5080 })
  })

  it('stays on loopback when no host is named', () => {
    for (const text of ['5080', ':5080']) expect(parseHostPort(text).host).to.equal('127.0.0.1')
  })

  it('refuses the rest', () => {
    for (const text of ['', 'localhost', 'a:70000', '::1:80', '/ip4/127.0.0.1/tcp/80']) expect(() => parseHostPort(text), text).to.throw('HOST:PORT')
  })
})
