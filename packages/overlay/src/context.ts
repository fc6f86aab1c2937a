import type { Config } from './config.ts'
import type { Ports } from './ports.ts'
import type { Self } from './ring/self.ts'
import type { Lifetime } from './util/lifetime.ts'

/** How the host hears what happens. Nothing that it does here affects the protocol. */
export interface Observer {
  log(message: string): void
  /** Something that an operator should see, such as a full disk. */
  warn(message: string): void
  /** A fault in our own code, caught so that the node lives on. */
  fault(error: unknown): void
  /** We refused a peer's request or record, for this reason. */
  refused(code: string): void
  /** A lookup for this point had to go round a silent peer. */
  detoured(point: number): void
}

interface Everything extends Ports {
  config: Config
  observer: Observer
  self: Self
  lifetime: Lifetime
}

/** What the parts of a node share. Each names the members that it uses. */
export type Context<Used extends keyof Everything = keyof Everything> = Pick<Everything, Used>
