// Files that people save are UTF-8, unless a byte-order mark says otherwise.
import { Readable, pipeline } from 'node:stream'
import { DecodeStream, decodeBuffer } from 'encoding-sniffer'

const BY_MARK = { defaultEncoding: 'utf8', maxBytes: 3 }

export const decodeText = (bytes: Buffer): string => decodeBuffer(bytes, BY_MARK)

export const decodeChunks = (chunks: AsyncIterable<Uint8Array>): AsyncIterable<string> =>
  pipeline(Readable.from(chunks, { objectMode: false }), new DecodeStream(BY_MARK), () => {})
