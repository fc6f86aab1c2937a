import type { Disks } from './host/disks.ts'
import type { Terms } from './network/terms.ts'
import type { Ports } from './ports.ts'
import type { Settings } from './settings.ts'
import type { ZoneMap } from './zones/zone-map.ts'
import type { Lifetime } from '@shingle/overlay'

/** What every part of a node needs. */
export interface Context {
  ports: Ports
  settings: Settings
  lifetime: Lifetime
  terms: Terms
  zones: ZoneMap
  disks: Disks
}
