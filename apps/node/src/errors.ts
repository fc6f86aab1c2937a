/** The command was used wrongly. It exits with 2, and HTTP answers 400. */
export class UsageError extends Error {
  override name = 'UsageError'
}

/** An error as it travels over HTTP, and as `--json` prints it. */
export interface ErrorReport {
  name: string
  message: string
}

export function reportOf (error: unknown): ErrorReport {
  return error instanceof Error ? { name: error.name, message: error.message } : { name: 'Error', message: String(error) }
}

export function errorFrom ({ name, message }: ErrorReport): Error {
  return Object.assign(new Error(message), { name })
}

export function messageOf (error: unknown): string {
  return reportOf(error).message
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf (error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code
}

const SYSTEM_REASONS = new Map<unknown, string>([
  ['ENOENT', 'it does not exist'],
  ['EACCES', 'permission is denied'],
  ['EPERM', 'permission is denied'],
  ['EISDIR', 'it is a folder'],
  ['ENOTDIR', 'a part of the path is a file'],
  ['EEXIST', 'a file has that name'],
  ['EROFS', 'the file system is read-only'],
  ['ENOSPC', 'the disk is full'],
  ['EADDRINUSE', 'the port is in use'],
  ['EADDRNOTAVAIL', 'this machine has no such address'],
  ['ENOTFOUND', 'the host name is not known'],
  ['ECONNREFUSED', 'nothing listens there'],
  ['EHOSTUNREACH', 'there is no route to the host'],
  ['ENETUNREACH', 'there is no route to the host']
])

/** Why a file or socket operation failed, worded to follow a colon. */
export function reasonOf (error: unknown): string {
  return SYSTEM_REASONS.get(codeOf(error)) ?? messageOf(error).replace(/\.$/, '')
}

/** Quotes input for a message, cut short if it is long. */
export function quote (text: string): string {
  return `"${text.length > 120 ? `${text.slice(0, 117)}...` : text}"`
}

/** Why a dial failed, worded to follow a colon. */
export function whyNoDial (error: unknown): string {
  const cause = error instanceof AggregateError ? error.errors[0] : error
  const { name } = reportOf(cause)
  if (name === 'TimeoutError' || name === 'AbortError') return 'it does not answer, or has another private-network key'
  const isHandshake = name === 'EncryptionFailedError' || codeOf(cause) === 'ECONNRESET'
  return isHandshake ? 'the handshake failed, as it does with another private-network key, another peer id, or a port that is not libp2p' : reasonOf(cause)
}
