// The IPNS library loads at the first record, which spares most starts its time and memory.

export const IPNS_RECORD_BYTES = 10 * 1024

export async function validateIpns (key: Uint8Array, record: Uint8Array): Promise<void> {
  const { ipnsValidator } = await import('ipns/validator')
  await ipnsValidator(key, record)
}

export async function selectIpns (key: Uint8Array, records: Uint8Array[]): Promise<number> {
  const { ipnsSelector } = await import('ipns/selector')
  return ipnsSelector(key, records)
}

export async function lifetimeOf (record: Uint8Array): Promise<{ ttlSeconds: number, expires: Date }> {
  const { unmarshalIPNSRecord } = await import('ipns')
  const { ttl = 0n, validity } = unmarshalIPNSRecord(record)
  return { ttlSeconds: Number(ttl / 1_000_000_000n), expires: new Date(validity) }
}
