export const setUnreached = Symbol('setUnreached')

/** Tells the router why none of the peers that its host dials for it has answered, or with undefined that one has. Until then it is cut off. */
export function reportUnreached (dht: object, why: string | undefined): void {
  (dht as { [setUnreached](why: string | undefined): void })[setUnreached](why)
}
