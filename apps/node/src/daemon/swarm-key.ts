import { randomBytes } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { UsageError, codeOf, reasonOf } from '../errors.ts'
import { decodeText } from '../input/decoding.ts'
import { readAtMost } from '../input/text.ts'

const KEY_BYTES = 32
const MAX_FILE_BYTES = 4096

const GET_ONE = 'Copy it from a node of the network. For a new network, "shingle init --new-swarm-key FILE" makes one.'

/** With the header, which Kubo needs. */
const textOf = (key: Buffer): string => `/key/swarm/psk/1.0.0/\n/base16/\n${key.toString('hex')}`

const TEXT_FORMS = {
  base16: { encoding: 'hex', shape: /^[\da-f]{64}$/i, expected: '64 hex digits' },
  base64: { encoding: 'base64', shape: /^[\da-z+/]{43}=?$/i, expected: '44 characters of base64' }
} as const

/** The key's bytes, or what is wrong with the file. It never quotes the file, which is a secret. */
function keyIn (file: Buffer): Buffer | string {
  const binary = /^\/key\/swarm\/psk\/1\.0\.0\/\r?\n\/bin\/\r?\n/.exec(file.toString('latin1'))
  if (binary !== null) {
    const rest = file.subarray(binary[0].length)
    const isWhole = rest.length >= KEY_BYTES && /^(?:\r?\n)?$/.test(rest.toString('latin1', KEY_BYTES))
    return isWhole ? rest.subarray(0, KEY_BYTES) : `/bin/ must be followed by ${KEY_BYTES} bytes, and there are ${rest.length}`
  }

  const text = decodeText(file).trim()
  const [header = '', name] = /^\/key\/swarm\/psk\/1\.0\.0\/\s+\/(base16|base64)\/(?:\s+|$)/.exec(text) ?? []
  const { encoding, shape, expected } = TEXT_FORMS[name === 'base64' ? name : 'base16']
  // Tools wrap their output, and Kubo reads base64 across lines.
  const digits = name === 'base64' ? text.slice(header.length).replace(/\s+/g, '') : text.slice(header.length)
  if (shape.test(digits)) return Buffer.from(digits, encoding)
  return header === '' ? 'it does not start with /key/swarm/psk/1.0.0/ and then /base16/, /base64/ or /bin/' : `/${name}/ must be followed by ${expected}`
}

/** Reads a `swarm.key` in any of its three encodings, or 64 hex digits alone. Returns it in the one form that libp2p is sure to take. */
export async function readSwarmKey (path: string): Promise<Uint8Array> {
  let bytes
  try {
    bytes = await readAtMost(createReadStream(path), MAX_FILE_BYTES)
  } catch (error) {
    throw new UsageError(`Cannot read the private-network key ${path}: ${reasonOf(error)}.`)
  }
  const key = bytes === undefined ? `it is over ${MAX_FILE_BYTES} bytes` : keyIn(Buffer.from(bytes))
  if (typeof key === 'string') throw new UsageError(`${path} is not a private-network key: ${key}. ${GET_ONE}`)
  return new TextEncoder().encode(textOf(key))
}

/** It overwrites nothing. */
export async function makeSwarmKey (path: string): Promise<void> {
  await writeFile(path, `${textOf(randomBytes(KEY_BYTES))}\n`, { flag: 'wx', mode: 0o600, flush: true }).catch((error: unknown) => {
    const advice = codeOf(error) === 'EEXIST' ? ' To use the key that is there, give it to --swarm-key.' : ''
    throw new UsageError(`Cannot make the private-network key ${path}: ${reasonOf(error)}.${advice}`)
  })
}
