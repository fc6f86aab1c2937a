import { CAPABILITIES, GREATEST_SIZES, LEAST_SIZES, SIZE_LIMITS } from '../config.ts'
import { positionOf } from '../ring/point.ts'
import { printable, totalBytes } from '../util/bytes.ts'
import { CLIENT_SIZE } from './calls.ts'
import type { Config, Terms } from '../config.ts'
import type { Context } from '../context.ts'
import type { Contact, Hello } from '../wire/messages.ts'

const SIZE_SETTINGS = new Map(SIZE_LIMITS.map(limit => [`limits.${limit}`, limit]))

/** The servers that a greeting names. */
export type Referrals = Pick<Hello, 'contacts' | 'others'>

export function helloFrom ({ self, config, clock }: Context, introduction: boolean, referrals: Referrals = { contacts: [], others: [] }): Hello {
  const { settings, terms: { capabilities } } = config
  const time = Math.max(1, Math.floor(clock.now()))
  return { index: self.index, addresses: self.addresses(), settings, introduction, capabilities: [...capabilities], clock: time, ...referrals }
}

/** What the sender can be sent, or why we cannot share a network with it. A setting that it does not name is taken to be ours. */
export function readHello (config: Config, id: string, hello: Hello): { terms?: Terms, objection?: string } {
  const capabilities = CAPABILITIES.filter(name => hello.capabilities.includes(name))
  let { sizes } = config.terms
  for (const ours of config.settings) {
    const theirs = hello.settings.find(setting => setting.name === ours.name)?.value ?? ours.value
    if (theirs === ours.value) continue
    const limit = capabilities.includes('own-limits') ? SIZE_SETTINGS.get(ours.name) : undefined
    const bytes = /^\d{1,9}$/.test(theirs) ? Number(theirs) : 0
    if (limit === undefined || bytes < LEAST_SIZES[limit] || bytes > GREATEST_SIZES[limit]) {
      return { objection: `"${ours.name}" is ${ours.value} here, but ${printable(theirs)} on ${id}` }
    }
    sizes = { ...sizes, [limit]: bytes }
  }
  if (positionOf(id, hello.index) === undefined) return { objection: `${id} has no position ${hello.index}` }
  if (totalBytes(hello.addresses) > sizes.addressBytes) return { objection: `the addresses of ${id} exceed "limits.addressBytes"` }
  // Nearly every peer is like us, and shares one object.
  const isLikeUs = sizes === config.terms.sizes && capabilities.length === CAPABILITIES.length
  return { terms: isLikeUs ? config.terms : { capabilities, sizes } }
}

/** Where a contact would sit, or undefined if it is malformed or is ourselves. */
export function placeOf ({ self }: Context, contact: Contact): number | undefined {
  return contact.id === self.id || contact.size === CLIENT_SIZE ? undefined : positionOf(contact.id, contact.index)
}
