import type { ContentfulStatusCode } from 'hono/utils/http-status'

const NAMES = {
  400: 'UsageError',
  401: 'UnauthorizedError',
  403: 'ForbiddenError',
  404: 'UnknownRouteError',
  406: 'NotAcceptableError',
  409: 'ConflictError',
  413: 'UsageError',
  422: 'UsageError',
  429: 'TooManyRequestsError',
  501: 'NotImplementedError'
}

/** The server will not do what was asked. */
export class Refusal extends Error {
  readonly status: keyof typeof NAMES

  constructor (status: keyof typeof NAMES, message: string) {
    super(message)
    this.name = NAMES[status]
    this.status = status
  }
}

const STATUSES = new Map<string, ContentfulStatusCode>([
  ['UsageError', 400],
  ['InvalidParametersError', 400],
  ['InvalidRecordError', 400],
  ['InvalidBlockError', 400],
  ['NotAllowedError', 403],
  ['NotFoundError', 404],
  ['SupersededError', 409],
  ['LimitExceededError', 422],
  ['ClockSkewError', 503],
  ['NoMajorityError', 503],
  ['NoPeersError', 503],
  ['SettingsMismatchError', 503],
  ['StorageError', 503],
  ['TooFewHostsError', 503],
  ['UnknownNamespaceError', 503],
  ['TimeoutError', 504]
])

export function statusOf (error: Error): ContentfulStatusCode {
  return error instanceof Refusal ? error.status : STATUSES.get(error.name) ?? 500
}

export function isNotFound (error: unknown): boolean {
  return error instanceof Error && error.name === 'NotFoundError'
}
