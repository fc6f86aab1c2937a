import { UsageError, quote } from '../errors.ts'

export interface HostPort {
  host: string
  port: number
}

/** Takes `HOST:PORT`, `[IPV6]:PORT`, an `http://` URL, or a port alone, which means loopback. */
export function parseHostPort (text: string): HostPort {
  const match = /^(?:http:\/\/)?(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})\/?$/i.exec(text.trim())
  if (match === null || Number(match[3]) > 65535) {
    throw new UsageError(`${quote(text)} is not HOST:PORT. An example is 127.0.0.1:5080, and port 0 picks a free one.`)
  }
  return { host: (match[1] ?? match[2]) || '127.0.0.1', port: Number(match[3]) }
}

export function formatHostPort ({ host, port }: HostPort): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}
