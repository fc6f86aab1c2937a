export * from '@shingle/kad-gateway'
