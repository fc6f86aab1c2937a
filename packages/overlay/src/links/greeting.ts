import { GREATEST_SIZES, LEAST_SIZES, SIZE_LIMITS } from '../config.ts'
import { positionOf } from '../ring/point.ts'
import { printable, totalBytes } from '../util/bytes.ts'
import { CLIENT_SIZE } from './calls.ts'
import type { Config, SizeLimit, Sizes } from '../config.ts'
import type { Context } from '../context.ts'
import type { Contact, Hello, Setting } from '../wire/messages.ts'

const SIZE_SETTINGS = new Map(SIZE_LIMITS.map(limit => [`limits.${limit}`, limit]))

/** The servers that a greeting names. */
export type Referrals = Pick<Hello, 'contacts' | 'others'>

export function helloFrom (
  { self, config, clock }: Context<'clock' | 'config' | 'self'>,
  introduction: boolean,
  referrals: Referrals = { contacts: [], others: [] }
): Hello {
  const { index } = self
  return { index, addresses: self.addresses(), settings: config.settings, introduction, clock: Math.floor(clock.now()), ...referrals }
}

/** The sender's size limits, or why we cannot share a network with it. All other settings must be the same as ours. */
export function readHello (config: Config, id: string, hello: Hello): { sizes?: Sizes, objection?: string } {
  // Nearly every peer has our limits, and shares this one object.
  let sizes: Sizes = config.limits
  for (const ours of config.settings) {
    const theirs = hello.settings.find(setting => setting.name === ours.name)?.value ?? 'not given'
    if (theirs === ours.value) continue
    const limit = SIZE_SETTINGS.get(ours.name)
    if (limit === undefined || !isAllowedSize(limit, theirs)) {
      return { objection: `"${ours.name}" is ${ours.value} here, but ${printable(theirs)} on ${id}${adviceOn(ours, theirs)}` }
    }
    sizes = { ...sizes, [limit]: Number(theirs) }
  }
  if (positionOf(id, hello.index) === undefined) return { objection: `${id} has no position ${hello.index}` }
  if (totalBytes(hello.addresses) > sizes.addressBytes) return { objection: `the addresses of ${id} exceed "limits.addressBytes"` }
  return { sizes }
}

function isAllowedSize (limit: SizeLimit, text: string): boolean {
  return /^\d{1,9}$/.test(text) && Number(text) >= LEAST_SIZES[limit] && Number(text) <= GREATEST_SIZES[limit]
}

/** Peers meet only under one protocol id, so a difference there is in the wire's version. */
function adviceOn ({ name, value }: Setting, theirs: string): string {
  const isOtherWire = name === 'protocol' && theirs.split(' ')[0] === value.split(' ')[0]
  return isOtherWire ? '. Upgrade every node of the network to the same release' : ''
}

/** Where a contact would sit, or undefined if it is malformed or is ourselves. */
export function placeOf ({ self }: Context<'clock' | 'config' | 'self'>, contact: Contact): number | undefined {
  return contact.id === self.id || contact.size === CLIENT_SIZE ? undefined : positionOf(contact.id, contact.index)
}
