import type { Option } from 'commander'

/** The flags that every scenario takes. */
export interface CommonFlags {
  nodes: number
  seed: number
  /** A file with a matrix of round trips. */
  rtt?: string
}

/** Reports how far a stage has got, from 0 to 1. */
export type Progress = (stage: string, fraction: number) => void

/** Printed as a table, or as one JSON object. */
export type Report = Record<string, unknown>

export interface Scenario<Flags = object> {
  name: string
  description: string
  defaultNodes: number
  options: Option[]
  run(flags: CommonFlags & Flags, progress: Progress): Promise<Report>
}
