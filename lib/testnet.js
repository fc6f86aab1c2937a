export * from '@shingle/dht/testnet'
