import { multiaddr } from '@multiformats/multiaddr'
import { UsageError, messageOf, quote } from '../errors.ts'
import { parseCoding, parseDuration, parseSize } from '../input/amounts.ts'
import { parseHostPort } from '../input/host-port.ts'
import { parsePeerId } from '../input/peer-id.ts'
import { tidy } from '../input/text.ts'
import { resolvePath } from '../repo/paths.ts'
import { TOO_DEEP, tooDeepAt } from './nesting.ts'
import { DEFAULT_PEER_PORT } from './table.ts'
import type { Kind } from './table.ts'

const TRANSPORTS = /^(?:(?:ip4|(?:ip6zone\/)?ip6|dns[46]?)\/tcp(?:\/(?:ws|wss|tls(?:\/sni)?\/ws)(?:\/http-path)?)?(?:\/p2p-circuit)?|dnsaddr|p2p-circuit)$/

function expected (what: string, value: unknown): never {
  throw new UsageError(`Expected ${what}, but got ${typeof value === 'string' ? quote(value) : JSON.stringify(value)}.`)
}

function text (value: unknown): string {
  if (typeof value !== 'string' || tidy(value) === '') expected('text', value)
  if (value.includes('\ufffd')) throw new UsageError(`${quote(value)} is not valid UTF-8. Save the file as UTF-8.`)
  return tidy(value)
}

function toSwitch (value: unknown): boolean {
  const word = typeof value === 'object' ? '' : String(value).trim()
  if (/^(?:true|yes|on|1)$/i.test(word)) return true
  if (/^(?:false|no|off|0)$/i.test(word)) return false
  expected('true or false', value)
}

function toAddress (address: string): string {
  let parts
  try {
    parts = multiaddr(address).getComponents()
  } catch {
    const [, host = '192.0.2.7', port = DEFAULT_PEER_PORT] = /^([\w.-]+):(\d+)$/.exec(address) ?? []
    throw new UsageError(`${quote(address)} is not a multiaddr. One looks like /${/^[\d.]+$/.test(host) ? 'ip4' : 'dns4'}/${host}/tcp/${port}.`)
  }
  const transport = parts.map(part => part.name).filter(name => name !== 'p2p').join('/')
  if (!TRANSPORTS.test(transport)) {
    throw new UsageError(`${quote(address)} is not a TCP address. One looks like /ip4/192.0.2.7/tcp/${DEFAULT_PEER_PORT}, with /ws at the end for WebSockets.`)
  }
  for (const part of parts) if (part.name === 'p2p') parsePeerId(part.value ?? '')
  return multiaddr(parts).toString()
}

function toAddresses (value: unknown): string[] {
  if (value === false || value === 'none') return []
  const items = [value].flat().map(item => typeof item === 'string' ? tidy(item) : expected('a list of multiaddrs', value))
  return [...new Set(items.flatMap(item => item.split(/[\s,]+/)).filter(item => item !== '').map(toAddress))]
}

function toPath (value: unknown, folder: string): string {
  // In JSON, "C:\temp\new" is valid, and holds a tab and a newline.
  if (/\p{Cc}/u.test(text(value))) throw new UsageError('The path holds a control character. Write each backslash twice, or use /.')
  return resolvePath(text(value), folder)
}

function toName (value: unknown): string {
  const name = text(typeof value === 'number' ? String(value) : value)
  if (!/^[\w./-]{1,128}$/.test(name)) expected('up to 128 letters, digits, dots and dashes', name)
  return name
}

/** Words parted by spaces or commas, in one text or a list of them. */
function wordsIn (value: unknown): string[] {
  return [value].flat().flatMap(item => text(item).split(/[\s,]+/)).filter(item => item !== '')
}

function toProtocol (id: string): string {
  return /^\/[!-~]{1,200}$/.test(id) ? id : expected('a protocol id such as /my-app/kad/1.0.0', id)
}

function toObject (value: unknown): object {
  let object = value
  if (typeof value === 'string' && tooDeepAt(value) !== undefined) throw new UsageError(TOO_DEEP)
  try {
    if (typeof value === 'string') object = JSON.parse(value)
  } catch (error) {
    throw new UsageError(`${quote(String(value))} is not JSON: ${messageOf(error)}.`)
  }
  if (typeof object !== 'object' || object === null || Array.isArray(object)) expected('a JSON object', value)
  return object
}

/** Each takes a flag's or a variable's text, or a value of the config file. Paths start at `folder`. */
export const PARSERS: Record<Kind, (value: unknown, folder: string) => unknown> = {
  switch: toSwitch,
  addresses: toAddresses,
  'host-port': value => parseHostPort(typeof value === 'number' ? String(value) : text(value)),
  name: toName,
  path: toPath,
  object: toObject,
  size: value => value === false ? 0 : parseSize(typeof value === 'number' ? String(value) : text(value)),
  peers: value => value === false || value === 'false' ? false : wordsIn(value).map(parsePeerId),
  protocols: value => wordsIn(value).map(toProtocol),
  coding: value => parseCoding(text(value)),
  duration: value => parseDuration(typeof value === 'number' ? String(value) : text(value))
}
