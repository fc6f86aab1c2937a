export * from '@shingle/blockstore'
