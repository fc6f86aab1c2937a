import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { onSameHost, parseAddresses, portsOnHost, subnetOf, withPeerId, withoutPeerId } from '../src/addresses.ts'

// Nothing in this file is dialled.
const RELAY = '12D3KooWAkSGLSvjXv1dCcucYtW2aJcd6B2KwUD3fmVrsUMyeEKn'
const PEER = '12D3KooWGdhYzkf3ff4PWuh1odfbxvbz81P8HkJPK2mVFEhwf7PQ'

describe('addresses', () => {
  it('skips bytes that are no address', () => {
    const good = multiaddr('/ip4/192.0.2.1/tcp/4001')
    expect(parseAddresses([Uint8Array.of(), Uint8Array.of(0xff, 0xff, 0x7f), good.bytes, good.bytes.subarray(0, 3)]).map(String)).to.deep.equal([String(good)])
  })

  it("replaces a peer's id, and leaves a relay's alone", () => {
    const relayed = `/ip4/192.0.2.1/tcp/1/p2p/${RELAY}/p2p-circuit`
    expect(String(withoutPeerId(multiaddr(`${relayed}/p2p/${PEER}`)))).to.equal(relayed)
    expect(String(withPeerId(multiaddr(relayed), PEER))).to.equal(`${relayed}/p2p/${PEER}`)
    expect(String(withPeerId(multiaddr(`/ip4/192.0.2.1/tcp/1/p2p/${RELAY}`), PEER))).to.equal(`/ip4/192.0.2.1/tcp/1/p2p/${PEER}`)
  })

  describe('for a dial-back', () => {
    const allowed = (observed, ...announced) => onSameHost(announced.map(address => multiaddr(address)), multiaddr(observed)).map(String)
    const caller = '/ip4/192.0.2.1/tcp/50000'

    it("moves listening ports of the caller's family to its host, and nothing that leads elsewhere", () => {
      const listening = [
        '/ip4/10.0.0.2/tcp/1',
        '/ip4/10.0.0.2/tcp/2/ws',
        '/ip6/fd00::2/tcp/3',
        '/ip4/10.0.0.2/tcp/4/tls/sni/other.example/ws',
        `/ip4/10.0.0.2/tcp/5/p2p/${RELAY}/p2p-circuit`
      ]
      const moved = observed => portsOnHost(listening.map(address => multiaddr(address)), multiaddr(observed)).map(String)
      expect(moved(caller)).to.deep.equal(['/ip4/192.0.2.1/tcp/1', '/ip4/192.0.2.1/tcp/2/ws'])
      expect(moved('/ip6/2001:db8::1/tcp/50000')).to.deep.equal(['/ip6/2001:db8::1/tcp/3'])
      expect(moved(`${caller}/p2p/${RELAY}/p2p-circuit`)).to.deep.equal([])
    })

    it("keeps those on the caller's host, at any port", () => {
      const own = ['/ip4/192.0.2.1/tcp/4001', '/ip4/192.0.2.1/tcp/443/tls/ws']
      expect(allowed(caller, '/ip4/192.0.2.2/tcp/4001', ...own, '/ip4/127.0.0.1/tcp/4001', '/ip6/::1/tcp/4001', '/unix/%2Ftmp%2Fsocket')).to.deep.equal(own)
    })

    it("tries a name's port on the caller's own address, and never resolves the name", () => {
      expect(allowed(caller, '/dns4/example.org/tcp/4001', '/dnsaddr/example.org')).to.deep.equal(['/ip4/192.0.2.1/tcp/4001'])
      expect(allowed('/ip6/2001:db8::1/tcp/50000', '/dns/example.org/tcp/4001')).to.deep.equal(['/ip6/2001:db8::1/tcp/4001'])
    })

    it('takes all of loopback for one host', () => {
      const own = ['/ip4/127.0.0.2/tcp/1', '/ip6/::1/tcp/1']
      expect(allowed('/ip4/127.0.0.1/tcp/50000', ...own, '/ip4/192.0.2.1/tcp/1')).to.deep.equal(own)
    })

    it('takes any spelling of an address', () => {
      expect(allowed('/ip6/2001:db8::1/tcp/50000', '/ip6/2001:0db8:0:0:0:0:0:1/tcp/1')).to.have.length(1)
      expect(allowed('/ip6/::ffff:192.0.2.1/tcp/50000', '/ip4/192.0.2.1/tcp/1')).to.have.length(1)
    })

    it('refuses an address that names a second host', () => {
      expect(allowed(caller, '/ip4/192.0.2.1/ip4/192.0.2.2/tcp/1', '/ip4/192.0.2.1/tcp/1/dns4/example.org/tcp/2', '/dns4/example.org/tcp/1/ip6/::1/tcp/2')).to.deep.equal([])
      expect(allowed(caller, '/ip4/192.0.2.1/tcp/443/tls/sni/example.org/ws')).to.deep.equal([])
    })

    it('refuses any other host for a peer that we reached by name', () => {
      expect(allowed('/dns4/example.org/tcp/443/tls/ws', '/dns4/example.net/tcp/1', '/ip4/192.0.2.1/tcp/1', '/dns4/example.org/tcp/1')).to.deep.equal(['/dns4/example.org/tcp/1'])
    })

    it('neither goes through a relay, nor answers a call that came through one', () => {
      const relayed = `/ip4/192.0.2.1/tcp/1/p2p/${RELAY}/p2p-circuit`
      expect(allowed(caller, relayed)).to.deep.equal([])
      expect(allowed(`${relayed}/p2p/${PEER}`, '/ip4/192.0.2.1/tcp/4001')).to.deep.equal([])
    })

    it("keeps every port of the caller's own host, since any may be the one that works", () => {
      expect(allowed(caller, ...Array.from({ length: 100 }, (_, i) => `/ip4/192.0.2.1/tcp/${i + 1}`))).to.have.length(100)
    })
  })

  describe('subnets', () => {
    const subnet = address => subnetOf(multiaddr(`${address}/tcp/4001`))

    it('are a /24 or a /48', () => {
      expect(subnet('/ip4/93.1.2.3')).to.be.a('string').and.equal(subnet('/ip4/93.1.2.250')).and.not.equal(subnet('/ip4/93.1.3.3'))
      expect(subnet('/ip6/2a00:1:2::1')).to.be.a('string').and.equal(subnet('/ip6/2a00:1:2:ffff::9')).and.not.equal(subnet('/ip6/2a00:1:3::1'))
    })

    it('are those of the IPv4 address that an IPv6 address maps', () => {
      expect(subnet('/ip6/::ffff:93.1.2.3')).to.equal(subnet('/ip4/93.1.2.4')).and.not.equal(subnet('/ip6/::ffff:94.1.2.3'))
    })

    it('do not apply to loopback, private, named or relayed addresses', () => {
      for (const host of ['/ip4/127.0.0.1', '/ip4/10.1.2.3', '/ip4/192.168.1.1', '/ip4/100.64.0.1', '/ip6/::1', '/ip6/fd00::1', '/ip6/fe80::1', '/ip6/::ffff:10.0.0.1', '/dns4/example.org']) {
        expect(subnet(host), host).to.equal(undefined)
      }
      expect(subnetOf(multiaddr(`/ip4/93.1.2.3/tcp/1/p2p/${RELAY}/p2p-circuit`))).to.equal(undefined)
    })
  })
})
