import { multiaddr } from '@multiformats/multiaddr'
import { expect } from 'chai'
import { applyFilters, parseFilters } from '../src/http/routing-v1/filters.ts'

const tcp4 = '/ip4/192.0.2.1/tcp/1'
const tcp6 = '/ip6/2001:db8::1/tcp/1'
const quic = '/ip4/192.0.2.1/udp/1/quic-v1'

function filter (addresses: string[], byAddress?: string, byProtocol?: string) {
  const filters = parseFilters(byAddress === undefined ? [] : [byAddress], byProtocol === undefined ? [] : [byProtocol])
  return applyFilters({ id: undefined as never, multiaddrs: addresses.map(address => multiaddr(address)) }, filters)?.multiaddrs.map(String)
}

describe('Routing V1 filters', () => {
  const all = [tcp4, tcp6, quic]

  it('keep addresses that match any name and no negated name, in any case', () => {
    expect(filter(all, '')).to.deep.equal(all)
    expect(filter(all, 'ip6,QUIC-V1')).to.deep.equal([tcp6, quic])
    expect(filter(all, '!ip6,!quic-v1')).to.deep.equal([tcp4])
    expect(filter(all, 'tcp,!ip4')).to.deep.equal([tcp6])
  })

  it('match whole names, and drop a peer with no address left', () => {
    expect(filter(all, 'quic')).to.equal(undefined)
    expect(filter(all, 'unknown')).to.equal(undefined)
  })

  it('keep a peer that has no address only for "unknown"', () => {
    expect(filter([])).to.deep.equal([])
    expect(filter([], 'tcp')).to.equal(undefined)
    expect(filter([], 'tcp,unknown')).to.deep.equal([])
  })

  it('treat transfer protocols as unknown', () => {
    expect(filter(all, undefined, 'transport-bitswap')).to.equal(undefined)
    expect(filter(all, undefined, 'transport-bitswap,Unknown')).to.deep.equal(all)
  })
})
