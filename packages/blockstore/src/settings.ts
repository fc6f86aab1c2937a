import { InvalidParametersError } from '@libp2p/interface'
import { identity } from 'multiformats/hashes/identity'
import { sha256, sha512 } from 'multiformats/hashes/sha2'
import type { Charter, Load } from './wire/messages.ts'
import type { MultihashHasher } from 'multiformats/hashes/interface'

export const MAX_BLOCK_BYTES = 4 * 2 ** 20
export const MAX_REPORTED_LANES = 65_536
export const MAX_MESSAGE_BYTES = MAX_BLOCK_BYTES + 2 ** 20
export const MAX_LANES = 16
export const MAX_LINEAGE = 64
/** The simulator's slots are far smaller than any that users may choose. */
const MIN_SLOT_BYTES = 1024
const DEFAULT_CHARTER: Charter = { data: 4, parity: 2, slotSize: 64 * 2 ** 20 }

export interface Coding {
  /** How many fragments it takes to read a block. */
  data: number
  /** How many more are stored, and so how many hosts may be lost at once. */
  parity: number
}

export interface StoreOptions {
  /** The bytes that this node offers, at least one slot. Default 0: it uses the store and hosts nothing. */
  capacity?: number
  /** Fixed when the store is founded. Default: the store's own, or 4 + 2 for a new one. */
  coding?: Coding
  /** The most that one lane holds. Smaller slots fill hosts better and cost more upkeep. Fixed like `coding`. Default 64 MiB. */
  slotSize?: number
  /** Above this utilization a full host refuses writes instead of moving lanes. Lower saves traffic. Default 1. */
  threshold?: number
  /** False gives a host only the slots that fit in it: fewer moves, but only half of it is sure to be used. Default true. */
  oversubscription?: boolean
  /** How long a host may be silent before its lanes are rebuilt, if no write needs them sooner. Default 5 minutes. */
  repairAfterMs?: number
  /** How long a host takes to read back all that it holds. Shorter finds damage sooner. Default 7 days. */
  scrubPeriodMs?: number
  /** Hash functions besides SHA-256, SHA-512 and identity. */
  hashers?: MultihashHasher[]
}

export interface CoreOptions extends StoreOptions {
  allows(peer: string): boolean
  /** Whether the peer is allowed by name, and not merely as one of all who can connect. Default: none is. */
  names?(peer: string): boolean
  /** Stands in for the transfer set, so that an experiment can measure what local knowledge costs. */
  everyHost?(): Iterable<[string, Load]>
}

export interface Settings extends Required<Omit<CoreOptions, 'coding' | 'slotSize' | 'everyHost'>>, Pick<CoreOptions, 'everyHost'> {
  /** The parts of the charter that the options insist on. */
  required: Partial<Charter>
  /** The charter of a store that this node would found. */
  preferred: Charter
}

export function charterFault ({ data, parity, slotSize }: Charter): string | undefined {
  if (!Number.isInteger(data) || !Number.isInteger(parity) || data < 1 || parity < 0 || data + parity > MAX_LANES) {
    return `A coding takes at least 1 data fragment, and at most ${MAX_LANES} fragments in all, not ${data}+${parity}`
  }
  if (!Number.isSafeInteger(slotSize) || slotSize < MIN_SLOT_BYTES) return `The slot size must be a whole number of bytes from ${MIN_SLOT_BYTES} up, not ${slotSize}`
  return undefined
}

export function resolveSettings (options: CoreOptions): Settings {
  if (options.coding !== undefined && typeof options.coding?.data !== 'number') {
    throw new InvalidParametersError(`coding must be like { data: 4, parity: 2 }, not ${JSON.stringify(options.coding)}`)
  }
  const required = {
    ...(options.coding === undefined ? {} : { data: options.coding.data, parity: options.coding.parity }),
    ...(options.slotSize === undefined ? {} : { slotSize: options.slotSize })
  }
  const settings: Settings = {
    allows: options.allows,
    names: options.names ?? (() => false),
    everyHost: options.everyHost,
    capacity: options.capacity ?? 0,
    threshold: options.threshold ?? 1,
    oversubscription: options.oversubscription ?? true,
    repairAfterMs: options.repairAfterMs ?? 5 * 60_000,
    scrubPeriodMs: options.scrubPeriodMs ?? 7 * 86_400_000,
    hashers: [...options.hashers ?? [], sha256, sha512, identity],
    required,
    preferred: { ...DEFAULT_CHARTER, ...required }
  }
  const fault = charterFault(settings.preferred) ?? settingsFault(settings)
  if (fault !== undefined) throw new InvalidParametersError(fault)
  return settings
}

function settingsFault ({ capacity, preferred, threshold, repairAfterMs, scrubPeriodMs }: Settings): string | undefined {
  if (!Number.isSafeInteger(capacity) || capacity < 0) return `capacity must be a whole number of bytes, not ${capacity}`
  if (capacity > 0 && capacity < preferred.slotSize) return `An offer of ${capacity} bytes is less than one slot of ${preferred.slotSize}`
  if (!(threshold > 0 && threshold <= 1)) return `threshold must be above 0 and at most 1, not ${threshold}`
  if (!(repairAfterMs >= 1000)) return `repairAfterMs must be at least 1000, not ${repairAfterMs}`
  if (!(scrubPeriodMs >= 1000)) return `scrubPeriodMs must be at least 1000, not ${scrubPeriodMs}`
  return undefined
}

export const laneCount = ({ data, parity }: Coding): number => data + parity

/** A fragment stays well below a slot, so that splitting a full zone always makes room in the end. */
export const maxBlockSize = ({ data, slotSize }: Charter): number => Math.min(MAX_BLOCK_BYTES, data * Math.floor(slotSize / 4))
