/** Too few hosts are known, or answer, for the store's coding. */
export class TooFewHostsError extends Error {
  override name = 'TooFewHostsError'
}

/** No host has room for the block, or for the lane that would have to move. */
export class StoreFullError extends Error {
  override name = 'StoreFullError'
}

export class BlockTooLargeError extends Error {
  override name = 'BlockTooLargeError'
}

/** The bytes do not hash to the CID, or the CID's hash function is unknown. */
export class InvalidBlockError extends Error {
  override name = 'InvalidBlockError'
}

/** A host does not have this peer on its allow list. */
export class NotAllowedError extends Error {
  override name = 'NotAllowedError'
}
