import { randomBytes } from 'node:crypto'
import fsPromises from 'node:fs/promises'
import { syncBuiltinESMExports } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { mock } from 'node:test'
import { expect } from 'chai'
import { MemoryDatastore } from 'datastore-core'
import { FsDatastore } from 'datastore-fs'
import { LevelDatastore } from 'datastore-level'
import { fragmentPath } from '../src/disk/layout.ts'
import { openDisk } from '../src/libp2p/datastore-disk.ts'
import { roomIn } from '../src/libp2p/files.ts'

const { cp, mkdtemp, readdir, rename, rm, writeFile } = fsPromises

describe("a block store's disks", () => {
  let folder
  beforeEach(async () => { folder = await mkdtemp(join(tmpdir(), 'shingle-disk-')) })
  afterEach(async () => {
    mock.restoreAll()
    syncBuiltinESMExports()
    await rm(folder, { recursive: true })
  })

  const openFragments = () => openDisk(new FsDatastore(join(folder, 'fragments')), '/store', { sync: true, packs: true })

  for (const [kind, make] of Object.entries({ LevelDB: () => new LevelDatastore(folder), files: () => new FsDatastore(folder), memory: () => new MemoryDatastore() })) {
    it(`gives ranges in order from ${kind}, of its own keys alone`, async () => {
      const datastore = make()
      await datastore.open?.()
      const [disk, other] = [openDisk(datastore, '/a', { sync: true }), openDisk(datastore, '/ab', { sync: true })]
      const keysIn = async (...range) => (await disk.range(...range)).map(({ key }) => key)
      await other.write([{ key: '/rows/x', value: Uint8Array.of(1) }])
      await disk.write(['c', 'a+z', 'ab', 'a'].map(name => ({ key: `/rows/${name}`, value: Uint8Array.of(1) })))
      expect(await keysIn('/', '/~', 10)).to.deep.equal(['/rows/a', '/rows/a+z', '/rows/ab', '/rows/c'])
      await disk.write([{ key: '/rows/a+z' }, { key: '/rows/b', value: Uint8Array.of(2) }])
      expect(await keysIn('/rows/a!', '/rows/c', 10)).to.deep.equal(['/rows/ab', '/rows/b'])
      expect(await keysIn('/rows/', '/rows/~', 1)).to.deep.equal(['/rows/a'])
      await datastore.close?.()
    })
  }

  it('keeps small fragments without a file each, through the loss of the manifest of their pack', async () => {
    let disk = openFragments()
    const changes = [100, 4095, 4096].map((length, index) => ({ key: fragmentPath(index, 'abcd'), value: new Uint8Array(randomBytes(length)) }))
    await disk.write(changes)
    await disk.close()
    expect((await readdir(folder, { recursive: true })).filter(name => name.endsWith('.data'))).to.have.length(1)
    const pack = join(folder, 'fragments/store/small')
    await writeFile(join(pack, (await readdir(pack)).find(name => name.startsWith('MANIFEST'))), 'rot')

    disk = openFragments()
    expect(await Array.fromAsync(disk.keys('/fragments/'))).to.have.members(changes.map(({ key }) => key))
    for (const { key, value } of changes) expect(Buffer.compare(await disk.get(key), value)).to.equal(0)
    await disk.write(changes.map(({ key }) => ({ key })))
    expect(await Array.fromAsync(disk.keys('/fragments/'))).to.deep.equal([])
    await disk.close()
  })

  it('tells its folder from a copy of it, and from none', async () => {
    const [disk, path] = [openFragments(), join(folder, 'fragments')]
    await disk.mount()
    const ours = await disk.volume()
    await rename(path, `${path}.away`)
    expect(await disk.volume()).to.equal(undefined)
    await cp(`${path}.away`, path, { recursive: true, preserveTimestamps: true })
    expect(await disk.volume()).to.be.a('string').and.not.equal(ours)
    await rm(path, { recursive: true })
    await rename(`${path}.away`, path)
    expect(await disk.volume()).to.equal(ours)
  })

  it('counts free space in frsize', async () => {
    mock.method(fsPromises, 'statfs', async () => ({ bsize: 2 ** 20, frsize: 4096, blocks: 2 ** 24, bavail: 2 ** 15 }))
    syncBuiltinESMExports()
    expect(await roomIn(folder)).to.equal(64 * 2 ** 20)
  })
})
