import './node-20.ts'
import { checkOption, resolveConfig } from '@shingle/overlay'
import { checkLibp2p } from './host-libp2p.ts'
import { ShingleService } from './service.ts'
import type { ShingleDHT, ShingleDHTInit } from './interface.ts'
import type { ShingleDHTComponents } from './components.ts'

export { topicCid } from './topic-name.ts'
export type * from './interface.ts'
export type { ShingleDHTComponents } from './components.ts'
export type { HalvingOptions, Limits, Mode, PeerStatus, Selector, Status, Validator, Verify } from '@shingle/overlay'
export {
  ClockSkewError, InvalidRecordError, LimitExceededError, NoMajorityError, NoPeersError,
  SettingsMismatchError, StorageError, SupersededError, UnknownNamespaceError
} from '@shingle/overlay'

/** A content and peer router for libp2p. Throws at once, naming the option, if one is wrong. */
export function shingleDHT (init: ShingleDHTInit = {}): (components: ShingleDHTComponents) => ShingleDHT {
  const config = resolveConfig(init, ['datastorePrefix', 'metricsPrefix', 'logPrefix'])
  const check = (name: 'datastorePrefix' | 'metricsPrefix' | 'logPrefix', shape: RegExp, expected: string): void => {
    const value = init[name]
    checkOption(name, value, typeof value === 'string' && shape.test(value), expected)
  }
  check('datastorePrefix', /^(\/[^/]+)+$/, 'a path such as "/shingle"')
  check('metricsPrefix', /^[a-zA-Z_]\w*$/, 'a name of letters, digits and underscores')
  check('logPrefix', /^\S+$/, 'a name with no spaces')
  return components => {
    checkLibp2p(components)
    return new ShingleService(components, config, init)
  }
}
