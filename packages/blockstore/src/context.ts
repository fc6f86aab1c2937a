import type { Disks } from './disk/disks.ts'
import type { Terms } from './zones/terms.ts'
import type { Ports } from './ports.ts'
import type { Settings } from './settings.ts'
import type { ZoneMap } from './zones/zone-map.ts'
import type { Lifetime } from '@shingle/overlay'

interface Everything {
  ports: Ports
  settings: Settings
  lifetime: Lifetime
  terms: Terms
  zones: ZoneMap
  disks: Disks
}

/** What the parts of a node share. Each names the members that it uses. */
export type Context<Used extends keyof Everything = keyof Everything> = Pick<Everything, Used>
