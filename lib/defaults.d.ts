export * from '@shingle/defaults'
