import { noise } from '@chainsafe/libp2p-noise'
import type { Platform } from './pieces.ts'

export const platform: Platform = { listen: [], encrypter: noise, transports: () => [] }
