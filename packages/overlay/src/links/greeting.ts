import { positionOf } from '../ring/point.ts'
import { printable, totalBytes } from '../util/bytes.ts'
import type { Config } from '../config.ts'
import type { Context } from '../context.ts'
import type { Contact, Hello } from '../wire/messages.ts'

export function helloFrom ({ self, config }: Context, introduction: boolean, contacts: Contact[]): Hello {
  return { index: self.index, addresses: self.addresses(), settings: config.settings, introduction, contacts }
}

/** Why we cannot share a network with the sender, if we cannot. Settings that only one side knows are let pass. */
export function objectionTo (config: Config, id: string, hello: Hello): string | undefined {
  if (hello.settings !== config.settings) {
    for (const ours of config.settings) {
      const theirs = hello.settings.find(setting => setting.name === ours.name)
      if (theirs !== undefined && theirs.value !== ours.value) return `"${ours.name}" is ${ours.value} here, but ${printable(theirs.value)} on ${id}`
    }
  }
  if (positionOf(id, hello.index) === undefined) return `${id} has no position ${hello.index}`
  if (totalBytes(hello.addresses) > config.limits.addressBytes) return `the addresses of ${id} exceed "limits.addressBytes"`
  return undefined
}

/** Where a contact would sit, or undefined if it is malformed or is ourselves. */
export function placeOf ({ self, config }: Context, contact: Contact): number | undefined {
  if (contact.id === self.id || contact.size === 0 || totalBytes(contact.addresses) > config.limits.addressBytes) return undefined
  return positionOf(contact.id, contact.index)
}
