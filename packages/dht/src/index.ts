export type * from './interface.ts'
export type { HalvingOptions, Limits, Mode, PeerStatus, Selector, Status, Validator, Verify } from '@shingle/overlay'
export {
  InvalidRecordError, LimitExceededError, NoMajorityError, NoPeersError,
  SettingsMismatchError, StorageError, SupersededError, UnknownNamespaceError
} from '@shingle/overlay'
