// One tab asks another for a file by its id, and gets the bytes on the same stream.
const PROTOCOL = '/example/file/1.0.0'
const CHUNK_BYTES = 2 ** 16

/** `fileOf(id)` gives the file that is shared under an id, if any. */
export const serveFiles = (node, fileOf) => node.handle(PROTOCOL, async stream => {
  let id = ''
  for await (const chunk of stream) id += new TextDecoder().decode(chunk.subarray())
  const file = fileOf(id)
  for (let at = 0; at < file?.size; at += CHUNK_BYTES) {
    if (!stream.send(new Uint8Array(await file.slice(at, at + CHUNK_BYTES).arrayBuffer()))) await stream.onDrain()
  }
  await stream.close()
})

export async function fetchFile (node, peerId, { id, size }, onProgress) {
  const stream = await node.dialProtocol(peerId, PROTOCOL)
  stream.send(new TextEncoder().encode(id))
  await stream.close()
  const chunks = []
  let bytes = 0
  for await (const chunk of stream) {
    if ((bytes += chunk.byteLength) > size) break
    chunks.push(chunk.subarray())
    onProgress(bytes / size)
  }
  if (bytes !== size) throw new Error('The other tab did not send the whole file. It may no longer share it.')
  return new Blob(chunks, { type: 'application/octet-stream' })
}
