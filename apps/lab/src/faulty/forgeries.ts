import { BoundedMap, fromText, toText } from '@shingle/overlay'
import { Kind, signBatch, signRecord } from '@shingle/overlay/internals'
import { newKeys } from './impostors.ts'
import type { Signer } from '@shingle/overlay'
import type { SignedRecord } from '@shingle/overlay/internals'
import type { SeededRandom, SimNode } from '@shingle/sim'

export const INVENTED = 'invented'

/** Nearly all that an answer may hold. */
const CROWD = 4000
const FALSE_ADDRESSES = 64

export const textKey = (key: Uint8Array): string => Buffer.from(key).toString('latin1')

/** The records that liars make up. Each is made once, so that they all tell one story. */
export class Forgeries {
  private readonly made = new BoundedMap<string, Promise<SignedRecord[]>>(4096)
  private readonly crowds = new BoundedMap<string, Promise<SignedRecord[]>>(32)
  private crowd: Promise<Signer[]> | undefined = undefined

  constructor (private readonly forger: SimNode, private readonly random: SeededRandom) {}

  /** Valid, since anyone may claim to provide anything. */
  async providerRecord (signer: Signer, key: Uint8Array): Promise<SignedRecord> {
    return (await once(this.made, signer.id + textKey(key), async () => [await this.signProvider(signer, key, false)]))[0]
  }

  /** Valid too, and by authors who never provided the key. */
  withdrawals (key: Uint8Array): Promise<SignedRecord[]> {
    return once(this.crowds, textKey(key), async () => {
      this.crowd ??= newKeys(CROWD, this.forger, this.random)
      return await Promise.all((await this.crowd).map(signer => this.signProvider(signer, key, true)))
    })
  }

  /** Newer than any honest one. Where only its author may write, it bears that name over a signature of ours. */
  async value (key: Uint8Array): Promise<SignedRecord> {
    const { context } = this.forger.overlay.parts
    const draft = { kind: Kind.value, key, value: fromText(INVENTED), stamp: context.clock.now() + 60_000 }
    const [record] = await once(this.made, textKey(key), async () => [await signRecord(context, draft)])
    const [, namespace, author] = toText(key).split('/')
    return namespace === 'signed' ? { ...record, author } : record
  }

  /** Copies of a peer's record that seem newer, and lead nowhere. */
  addresses (genuine: SignedRecord): SignedRecord[] {
    return Array.from({ length: FALSE_ADDRESSES }, (_, i) => ({ ...genuine, stamp: genuine.stamp + 1 + i, addresses: [fromText(INVENTED)] }))
  }

  private async signProvider (signer: Signer, key: Uint8Array, withdrawn: boolean): Promise<SignedRecord> {
    const { clock, config } = this.forger.overlay.parts.context
    const { shared } = await signBatch({ signer, clock, config }, [key], clock.now(), withdrawn)
    return { ...shared as SignedRecord, key }
  }
}

function once<T> (made: BoundedMap<string, T>, name: string, make: () => T): T {
  const result = made.get(name) ?? make()
  made.set(name, result)
  return result
}
