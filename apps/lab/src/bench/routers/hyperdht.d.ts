// As much of hyperdht as the benchmark uses. It ships no types.
declare module 'hyperdht' {
  interface Address { host: string, port: number }
  interface KeyPair { publicKey: Buffer, secretKey: Buffer }
  interface Socket { trySend(packet: Buffer, ...to: unknown[]): void }
  interface Reply { peers: Array<{ publicKey: Buffer, relayAddresses: Address[] }> }

  export default class DHT {
    static keyPair (seed: Buffer): KeyPair
    readonly io: { bind(): Promise<void>, serverSocket: Socket, clientSocket: Socket }
    constructor (options: { bootstrap: Address[], nodes: Address[], host: string, ephemeral: boolean, firewalled: boolean })
    fullyBootstrapped (): Promise<void>
    address (): Address
    announce (topic: Buffer, keyPair: KeyPair, addresses: Address[]): { finished(): Promise<void> }
    lookup (topic: Buffer): AsyncIterable<Reply>
    mutablePut (keyPair: KeyPair, value: Buffer): Promise<unknown>
    mutableGet (publicKey: Buffer): Promise<{ value: Buffer } | null>
    destroy (options: { force: boolean }): Promise<void>
  }
}
