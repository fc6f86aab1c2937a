import { enumeration as closedEnumeration } from 'protons-runtime'
import type { Codec } from 'protons-runtime'

/** The generated code uses this in place of protons' own, which throws on a value that a later release has added. Such a value stays a number. */
export function enumeration<T> (values: Record<string | number, string | number>): Codec<T> {
  return {
    ...closedEnumeration<T>(values),
    encode: (value, writer) => { writer.int32(typeof value === 'number' ? value : values[String(value)] as number) },
    decode: reader => {
      const number = reader.int32()
      return (values[number] ?? number) as T
    }
  }
}

/** Whether this release has a name for a decoded kind, operation or poll. */
export function isKnown (value: string | number): boolean {
  return typeof value === 'string'
}
