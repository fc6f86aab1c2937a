import { Option } from 'commander'
import { wholeNumber } from '../flags.ts'
import type { OverlayOptions } from '@shingle/overlay'

export interface GeometryFlags {
  geometry?: 'jump' | 'halving'
  dimensions?: 1 | 2 | 3
  base?: number
  links?: 'all' | 'one'
}

export function geometryOptions (): Option[] {
  return [
    new Option('--geometry <name>', 'jump tables or distance halving').choices(['jump', 'halving']).default('jump'),
    new Option('--dimensions <d>', 'jump tables: fix the number of digits').argParser(wholeNumber(1, 3)),
    new Option('--base <c>', 'distance halving: the base (default: 2)').argParser(wholeNumber(2, 64)),
    new Option('--links <which>', 'distance halving: links for each projection (default: all up to base 8, then one)').choices(['all', 'one'])
  ]
}

export function overlayOptions ({ geometry, dimensions, base, links }: GeometryFlags): OverlayOptions {
  if (geometry === 'halving') return { dimensions, geometry: { type: 'halving', base, links: links ?? ((base ?? 2) > 8 ? 'one' : 'all') } }
  if (base !== undefined || links !== undefined) throw new Error('--base and --links need --geometry halving')
  return { dimensions }
}
