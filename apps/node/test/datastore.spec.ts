import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'chai'
import { Key } from 'interface-datastore'
import { RepoDatastore } from '../src/repo/datastore.ts'

describe("the repo's datastore", () => {
  it('gives each of several reads its own value or error', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'shingle-'))
    const datastore = new RepoDatastore(folder)
    const read = name => datastore.get(new Key(name)).then(value => value[0], error => error.name)
    try {
      await datastore.put(new Key('a'), Uint8Array.of(1))
      await datastore.put(new Key('b'), Uint8Array.of(2))
      expect(await Promise.all(['b', 'absent', 'a', 'b'].map(read))).to.deep.equal([2, 'NotFoundError', 1, 2])
      await datastore.close()
      expect(await Promise.all(['a', 'b'].map(read))).to.deep.equal(['GetFailedError', 'GetFailedError'])
    } finally {
      await rm(folder, { recursive: true })
    }
  })
})
