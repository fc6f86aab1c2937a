// The program of a user who is still on libp2p 2.
import { shingleDHT } from 'shingle'
import { identify } from '@libp2p/identify'
import { createLibp2p } from 'libp2p'

await createLibp2p({ services: { identify: identify(), dht: shingleDHT() } })
