import { fromText, toText } from '@shingle/overlay'

/** What a dial meets at an address that leads nowhere: nothing at all, as behind a firewall, or a closed port. */
export type Dead = 'silent' | 'refusing'

/** Addresses that a host may announce, and at which it cannot be reached: those of containers, VPNs and old ports. */
export function uselessAddresses (count: number, kind: Dead): Uint8Array[] {
  return Array.from({ length: count }, (_, i) => fromText(`!${kind} ${i}`))
}

export function deadEnd (address: Uint8Array): Dead | undefined {
  return address[0] !== 0x21 ? undefined : toText(address).startsWith('!silent') ? 'silent' : 'refusing'
}
