import { InvalidParametersError } from '@libp2p/interface'
import { idBytes } from './ring/point.ts'
import type { HalvingOptions, Limits, OverlayOptions, Verify } from './options.ts'
import type { Setting } from './wire/messages.ts'

const KiB = 1024

/** Nodes that differ in this do not link. It is no part of the protocol id, on which signatures and stores depend. */
const WIRE_VERSION = 2

export const DEFAULT_LIMITS: Readonly<Limits> = {
  frameBytes: KiB ** 2,
  valueBytes: 64 * KiB,
  keyBytes: 512,
  batchBytes: 16 * KiB,
  addressBytes: 4 * KiB,
  providersPerKey: 1000,
  requestsInFlight: 1024,
  requestsPerSecond: 20_000,
  watches: 1024,
  authorBytes: KiB ** 3,
  storeBytes: 4 * KiB ** 3,
  neighbours: 128,
  inboundLinks: 80,
  clients: 100,
  serversPerSubnet: 48,
  validatorMs: 5000
}

/** The limits that peers tell each other in their greeting. */
export const SIZE_LIMITS = ['frameBytes', 'valueBytes', 'keyBytes', 'batchBytes', 'addressBytes'] as const
export type SizeLimit = typeof SIZE_LIMITS[number]
export type Sizes = Readonly<Pick<Limits, SizeLimit>>

/** What any node may set them to. */
export const LEAST_SIZES: Sizes = { frameBytes: 128 * KiB, valueBytes: 1, keyBytes: 128, batchBytes: 128, addressBytes: 64 }
export const GREATEST_SIZES: Sizes = { frameBytes: 16 * KiB ** 2, valueBytes: 4 * KiB ** 2, keyBytes: 16 * KiB, batchBytes: 4 * KiB ** 2, addressBytes: 64 * KiB }

/** Bounds that the wire format or the protocol itself sets. */
const LIMIT_RANGES: Partial<Record<keyof Limits, [number, number]>> = {
  ...Object.fromEntries(SIZE_LIMITS.map(name => [name, [LEAST_SIZES[name], GREATEST_SIZES[name]]])),
  providersPerKey: [2, 100_000],
  neighbours: [32, 512],
  inboundLinks: [1, 512]
}

const FEWEST_LINKS = 16
/** libp2p's default `maxConnections`, which the defaults are made to fit. */
const USUAL_CONNECTIONS = 300

/** Switches for experiments. The service never sets them. */
export interface Experiments {
  /** Owners neither renew nor check, so that repair alone keeps records. */
  noRenewal?: boolean
  /** Probe at these periods in place of tuned ones. */
  fixedPeriods?: { watchMs: number, probeMs: number }
  noMoves?: boolean
  noCaching?: boolean
}

export interface Config {
  protocol: string
  mode: 'auto' | 'client' | 'server'
  verify: Verify
  /** Whose vouching we accept. Undefined for anyone's. */
  vouchers: ReadonlySet<string> | undefined
  geometry: { type: 'jump' } | Required<HalvingOptions>
  maxLinks: number
  /** How many kept links may have a connection of their own. */
  maxDirectLinks: number
  dimensions: number | undefined
  replication: number | undefined
  targetLoss: number
  limits: Limits
  /** What our greeting says. */
  settings: Setting[]
  experiments: Experiments
}

const OPTIONS: Array<keyof OverlayOptions> = [
  'protocol', 'clientMode', 'validators', 'selectors', 'verify', 'vouchers', 'geometry', 'maxLinks', 'dimensions', 'replication', 'targetLoss', 'limits'
]

function shown (value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (Array.isArray(value)) return 'an array'
  return typeof value === 'object' && value !== null ? 'an object' : String(value)
}

export function checkOption (name: string, value: unknown, valid: boolean, expected: string): void {
  if (value === undefined || valid) return
  throw new InvalidParametersError(`Option "${name}" must be ${expected}, not ${shown(value)}`)
}

export function checkVerify (value: unknown): void {
  checkOption('verify', value, value === 'auto' || value === 'always' || value === 'never', '"auto", "always" or "never"')
}

export function checkWhole (name: string, value: number | undefined, least: number, most: number): void {
  const expected = most === Infinity ? `a whole number of at least ${least}` : `a whole number from ${least} to ${most}`
  checkOption(name, value, Number.isSafeInteger(value) && Number(value) >= least && Number(value) <= most, expected)
}

export function checkObject (name: string, value: unknown): void {
  checkOption(name, value, typeof value === 'object' && value !== null && !Array.isArray(value), 'an object')
}

export function checkNames (prefix: string, value: object, known: readonly string[]): void {
  const unknown = Object.keys(value).find(name => !known.includes(name))
  if (unknown !== undefined) throw new InvalidParametersError(`Unknown option "${prefix}${unknown}". The options are ${known.join(', ')}`)
}

function checkFunctions (name: string, functions: Record<string, unknown> | undefined): void {
  checkObject(name, functions)
  for (const [namespace, value] of Object.entries(functions ?? {})) {
    checkOption(`${name}.${namespace}`, value ?? null, typeof value === 'function', 'a function')
    checkOption(name, namespace, /^[^/]+$/.test(namespace) && namespace !== 'signed', 'keyed by a namespace with no slash, other than "signed"')
  }
}

function resolveLimits (given: Partial<Limits> = {}): Limits {
  checkObject('limits', given)
  checkNames('limits.', given, Object.keys(DEFAULT_LIMITS))
  const limits = { ...DEFAULT_LIMITS }
  for (const name of Object.keys(limits) as Array<keyof Limits>) {
    checkWhole(`limits.${name}`, given[name], ...LIMIT_RANGES[name] ?? [1, Infinity])
    limits[name] = given[name] ?? limits[name]
  }
  const leastFrame = 4 * (Math.max(limits.valueBytes, limits.batchBytes) + limits.keyBytes + limits.addressBytes)
  checkOption('limits.frameBytes', limits.frameBytes, limits.frameBytes >= leastFrame, `at least ${leastFrame}, to carry the largest value or batch`)
  checkOption('limits.batchBytes', limits.batchBytes, limits.batchBytes >= limits.keyBytes, 'at least limits.keyBytes')
  return limits
}

function resolveGeometry (given: OverlayOptions['geometry'] = 'jump'): Config['geometry'] {
  if (given === 'jump') return { type: 'jump' }
  const halving: HalvingOptions = given === 'halving' ? { type: given } : given
  checkOption('geometry', halving, halving?.type === 'halving', '"jump", "halving" or { type: "halving", base, links }')
  checkNames('geometry.', halving, ['type', 'base', 'links'])
  const { base = 2, links = 'all' } = halving
  checkOption('geometry.links', links, links === 'all' || links === 'one', '"all" or "one"')
  checkWhole('geometry.base', base, 2, links === 'all' ? 8 : 64)
  return { type: 'halving', base, links }
}

function resolveVouchers (given: OverlayOptions['vouchers'] = 'anyone'): Config['vouchers'] {
  checkOption('vouchers', given, given === 'anyone' || Array.isArray(given), '"anyone", or a list of peer ids')
  if (given === 'anyone') return undefined
  const ids = given.map(String)
  for (const id of ids) checkOption('vouchers', id, /^(1|Qm)\w{40,62}$/.test(id) && idBytes(id) !== undefined, 'a list of peer ids such as "12D3KooW…"')
  return new Set(ids)
}

export function checkProtocol (name: string, value: unknown, example: string): void {
  checkOption(name, value, typeof value === 'string' && /^\/[!-~]{1,200}$/.test(value), `a protocol id such as "${example}"`)
}

/** Checks every option, and names the first that is wrong. `alsoKnown` are the host's own. */
export function resolveConfig (options: OverlayOptions = {}, alsoKnown: string[] = [], experiments: Experiments = {}): Config {
  checkObject('init', options)
  checkNames('', options, [...OPTIONS, ...alsoKnown])
  const { protocol = '/shingle/1.0.0', clientMode, verify = 'auto', maxLinks = 100, dimensions, replication, targetLoss = 0.01 } = options
  checkProtocol('protocol', protocol, '/my-app/shingle/1.0.0')
  checkOption('clientMode', clientMode, typeof clientMode === 'boolean', 'true or false')
  checkFunctions('validators', options.validators)
  checkFunctions('selectors', options.selectors)
  checkVerify(verify)
  checkWhole('maxLinks', maxLinks, FEWEST_LINKS, 10_000)
  checkWhole('dimensions', dimensions, 1, 3)
  checkWhole('replication', replication, 2, 60)
  checkOption('targetLoss', targetLoss, typeof targetLoss === 'number' && targetLoss > 0 && targetLoss < 1, 'a number between 0 and 1')
  const vouchers = resolveVouchers(options.vouchers)
  const geometry = resolveGeometry(options.geometry)
  checkOption('dimensions', dimensions, geometry.type === 'jump', 'left out with distance halving')
  const limits = resolveLimits(options.limits)
  checkOption('limits.neighbours', limits.neighbours, limits.neighbours >= 2 * (replication ?? 0), 'at least twice the replication')

  const settings = [
    { name: 'protocol', value: `${protocol} (wire ${WIRE_VERSION})` },
    { name: 'geometry', value: geometry.type === 'jump' ? 'jump' : `halving/${geometry.base}/${geometry.links}` },
    { name: 'replication', value: String(replication ?? 'auto') },
    ...SIZE_LIMITS.map(name => ({ name: `limits.${name}`, value: String(limits[name]) }))
  ]
  const mode = clientMode === undefined ? 'auto' : clientMode ? 'client' : 'server'
  return { protocol, mode, verify, vouchers, geometry, maxLinks, maxDirectLinks: Infinity, dimensions, replication, targetLoss, limits, settings, experiments }
}

/** At its limit a host refuses callers without a word. So our links stay below it, and leave room for joiners and dial-backs. */
export function fittedTo (maxConnections: number, config: Config, given: OverlayOptions = {}): Config {
  const fit = (usual: number, least: number): number => Math.max(least, Math.floor(usual * Math.min(1, maxConnections / USUAL_CONNECTIONS)))
  const { inboundLinks = fit(config.limits.inboundLinks, 1), clients = fit(config.limits.clients, 1) } = given.limits ?? {}
  return {
    ...config,
    maxLinks: given.maxLinks ?? fit(config.maxLinks, FEWEST_LINKS),
    maxDirectLinks: Math.max(1, Math.min(maxConnections - 3, Math.floor(0.9 * maxConnections))),
    limits: { ...config.limits, inboundLinks, clients }
  }
}
