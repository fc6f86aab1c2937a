export type * from './ports.ts'
export * from './errors.ts'
export type * from './options.ts'
export type * from './status.ts'
