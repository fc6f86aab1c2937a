type Bytes = Uint8Array

/** As much of sodium-native as we use. Each function writes its result into its first argument. */
export interface Sodium {
  crypto_sign_detached(signature: Bytes, message: Bytes, secretKey: Bytes): void
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean
  crypto_scalarmult_base(publicKey: Bytes, secretKey: Bytes): void
  crypto_scalarmult(shared: Bytes, secretKey: Bytes, publicKey: Bytes): void
  crypto_aead_chacha20poly1305_ietf_encrypt(sealed: Bytes, plain: Bytes, associated: Bytes, unused: null, nonce: Bytes, key: Bytes): number
  crypto_aead_chacha20poly1305_ietf_decrypt(plain: Bytes, unused: null, sealed: Bytes, associated: Bytes, nonce: Bytes, key: Bytes): number
}

let installed: Sodium | null | undefined

/** It is an optional dependency, and is loaded in a way that bundlers do not follow. */
export function installedSodium (): Sodium | null {
  if (installed !== undefined) return installed
  try {
    return (installed = process.getBuiltinModule('node:module').createRequire(import.meta.url)('sodium-native') as Sodium)
  } catch {
    return (installed = null)
  }
}
