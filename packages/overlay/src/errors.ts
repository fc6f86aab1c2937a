/** This node is cut off, no other node could answer, or none stored the record. */
export class NoPeersError extends Error {
  override name = 'NoPeersError'
}

/** This node's clock is so far from the others' that it cannot tell which records are current. */
export class ClockSkewError extends Error {
  override name = 'ClockSkewError'
}

/** The key's namespace has no validator, here or on the nodes that would hold it. */
export class UnknownNamespaceError extends Error {
  override name = 'UnknownNamespaceError'
}

/** A validator rejected the value, or holders rejected the record. */
export class InvalidRecordError extends Error {
  override name = 'InvalidRecordError'
}

/** The network already holds a value that outranks this one. */
export class SupersededError extends Error {
  override name = 'SupersededError'
}

/** The cover's members disagree, or too many nodes claim to be members. */
export class NoMajorityError extends Error {
  override name = 'NoMajorityError'
}

/** A limit was reached, here or at a peer. */
export class LimitExceededError extends Error {
  override name = 'LimitExceededError'
  /** The name of the option under `limits`. */
  readonly limit: string

  constructor (limit: string, message: string) {
    super(`${message} (limits.${limit})`)
    this.limit = limit
  }
}

/** The only peers that we met use other values for a setting that a network must share. */
export class SettingsMismatchError extends Error {
  override name = 'SettingsMismatchError'
}

/** A datastore failed, or holds a format that this release cannot read. */
export class StorageError extends Error {
  override name = 'StorageError'
}

export function messageOf (error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
