export * from '@shingle/dht'
