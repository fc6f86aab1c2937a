import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { FsDatastore } from 'datastore-fs'
import { LevelDatastore } from 'datastore-level'
import { DatastoreStore } from '../src/datastore.ts'

for (const Datastore of [MemoryDatastore, FsDatastore, LevelDatastore]) {
  describe(`the store port over a ${Datastore.name}`, () => {
    let folder, datastore, store

    const set = (key, byte) => ({ key, value: Uint8Array.of(byte) })
    const scan = async (from, prefix) => (await Array.fromAsync<any, string>(from.scan(prefix), ({ key, value }) => `${key}=${value[0]}`)).sort()

    beforeEach(async () => {
      datastore = new Datastore(folder = mkdtempSync(join(tmpdir(), 'shingle-')))
      await datastore.open?.()
      await (store = new DatastoreStore(datastore, '/shingle', '/shingle/1.0.0')).open()
    })

    afterEach(async () => {
      await datastore.close?.()
      rmSync(folder, { recursive: true })
    })

    it('sets, replaces and deletes, one key or several', async () => {
      await store.write([set('/held/providers/1', 1), set('/held/values%3Aapp/2', 2), set('/held/providers/3', 3)])
      await store.write([set('/held/providers/1', 4), { key: '/held/providers/3' }, { key: '/held/never/5' }])
      await store.write([{ key: '/held/never/6' }])

      expect(await scan(store, '/held/')).to.deep.equal(['/held/providers/1=4', '/held/values%3Aapp/2=2'])
      expect([...await store.get('/held/providers/1')]).to.deep.equal([4])
      expect(await store.get('/held/providers/3')).to.equal(undefined)
    })

    it('opens a store of format 1 whole, and marks it so that a release which would misread its rows refuses it', async () => {
      const [marker] = await Array.fromAsync<any>(datastore.queryKeys({}))
      await store.write([set('/held/providers/1', 1)])
      await datastore.put(marker, Buffer.from('1'))
      await store.open()
      expect([await scan(store, '/held/'), Buffer.from(await datastore.get(marker)).toString()]).to.deep.equal([['/held/providers/1=1'], '2'])
    })

    it('scans only its prefix, and only its own network', async () => {
      const other = new DatastoreStore(datastore, '/shingle', '/other/1.0.0')
      await store.write([set('/own/a/1', 1), set('/owner/a/2', 2)])
      await other.write([set('/own/a/3', 3)])

      expect([await scan(store, '/own/'), await scan(other, '/own/'), await scan(store, '/held/')]).to.deep.equal([['/own/a/1=1'], ['/own/a/3=3'], []])
    })
  })
}
