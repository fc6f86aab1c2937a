import { fittedTo, resolveConfig } from '@shingle/overlay'
import { expect } from 'chai'
import * as dht from '../src/index.ts'

describe('shingleDHT', () => {
  it('exports little', () => {
    expect(Object.keys(dht).sort()).to.deep.equal([
      'ClockSkewError', 'InvalidRecordError', 'LimitExceededError', 'NoMajorityError', 'NoPeersError', 'SettingsMismatchError',
      'StorageError', 'SupersededError', 'UnknownNamespaceError', 'shingleDHT', 'topicCid'
    ])
  })

  const wrong: Array<[string, any]> = [
    ['init', null],
    ['kBucketSize', { kBucketSize: 20 }],
    ['protocol', { protocol: 'no-slash' }],
    ['clientMode', { clientMode: 'yes' }],
    ['validators.app', { validators: { app: true } }],
    ['validators', { validators: { '/app/': () => {} } }],
    ['selectors', { selectors: { signed: () => 0 } }],
    ['verify', { verify: true }],
    ['geometry', { geometry: 'chord' }],
    ['geometry.base', { geometry: { type: 'halving', base: 1 } }],
    ['maxLinks', { maxLinks: 2.5 }],
    ['dimensions', { dimensions: 4 }],
    ['dimensions', { geometry: 'halving', dimensions: 2 }],
    ['replication', { replication: NaN }],
    ['targetLoss', { targetLoss: 1 }],
    ['limits', { limits: [] }],
    ['limits.valueSize', { limits: { valueSize: 1 } }],
    ['limits.clients', { limits: { clients: -1 } }],
    ['limits.frameBytes', { limits: { valueBytes: 1024 * 1024 } }],
    ['datastorePrefix', { datastorePrefix: 'shingle/' }],
    ['metricsPrefix', { metricsPrefix: 'my-app' }],
    ['logPrefix', { logPrefix: '' }]
  ]

  for (const [name, init] of wrong) {
    it(`names "${name}" in ${JSON.stringify(init)}`, () => {
      expect(() => dht.shingleDHT(init)).to.throw(`"${name}"`).with.property('name', 'InvalidParametersError')
    })
  }

  it('takes an option that is undefined for one left out', () => {
    expect(dht.shingleDHT({ clientMode: undefined, geometry: undefined, limits: { clients: undefined }, logPrefix: undefined })).to.be.a('function')
  })

  it("lowers the default caps on links with libp2p's maxConnections, but not those that were given", () => {
    const fitted = (maxConnections, options = {}) => {
      const { maxLinks, maxDirectLinks, limits } = fittedTo(maxConnections, resolveConfig(options), options)
      return [maxLinks, limits.inboundLinks, limits.clients, maxDirectLinks]
    }
    expect(fitted(Infinity)).to.deep.equal([100, 80, 100, Infinity])
    expect(fitted(150)).to.deep.equal([50, 40, 50, 135])
    expect(fitted(20)).to.deep.equal([16, 5, 6, 17])
    expect(fitted(1, { maxLinks: 30, limits: { clients: 100 } })).to.deep.equal([30, 1, 100, 1])
  })
})
