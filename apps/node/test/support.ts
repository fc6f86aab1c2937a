import { createHash } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'

export const cidOf = (text: string) => CID.createV1(0x70, create(0x12, createHash('sha256').update(text).digest()))

export const utf16le = (text: string) => Buffer.from(text, 'utf16le')
export const utf16be = (text: string) => utf16le(text).swap16()

/** Gives each test of the suite an empty folder. */
export function useFolder () {
  const folder = { path: '' }
  beforeEach(() => { folder.path = mkdtempSync(join(tmpdir(), 'shingle-')) })
  afterEach(() => rmSync(folder.path, { recursive: true }))
  return folder
}

export async function failureOf (work: Promise<unknown>): Promise<Error> {
  return work.then(() => { throw new Error('Expected a rejection') }, error => error)
}
