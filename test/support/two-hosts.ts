import { randomBytes } from 'node:crypto'
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import * as dagPb from '@ipld/dag-pb'
import { expect } from 'chai'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { Daemons, eventually, succeeds } from './daemons.ts'

export const CHUNK = 2 ** 20

/** Gives the suite that calls it a store of two daemons with coding 1+1. Commands go to the first. */
export function twoHosts () {
  const daemons = new Daemons()
  const hosts = []
  let key

  /** A new folder with these files. A name that ends in a slash is an empty folder. */
  function folderOf (files) {
    const root = join(daemons.folder(), 'folder')
    mkdirSync(root)
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(path.endsWith('/') ? join(root, path) : dirname(join(root, path)), { recursive: true })
      if (!path.endsWith('/')) writeFileSync(join(root, path), content)
    }
    return root
  }

  const fileOf = (content, name = 'file') => join(folderOf({ [name]: content }), name)
  const unused = () => join(daemons.folder(), 'out')
  const add = async (path, by = hosts[0]) => (await succeeds(by.run('add', path))).stdout.trim()
  const json = async (...args) => (await succeeds(hosts[0].run(...args, '--json'))).json
  const reads = async (path, content) => expect(Buffer.from(content).equals((await succeeds(hosts[0].run('cat', path))).bytes), path).to.equal(true)
  /** Those that are large enough to be files. */
  const fragments = () => hosts.flatMap(({ repo }) => readdirSync(join(repo, 'fragments'), { recursive: true }).filter(name => name.endsWith('.data'))).length
  const http = async (method, path, body) =>
    await (await fetch(`${hosts[0].api}/api/v1/${path}`, { method, body, headers: { authorization: `Bearer ${hosts[0].token}` } })).text()

  /** Puts a block that belongs to no file. */
  async function putBlock (code, bytes) {
    const cid = CID.createV1(code, await sha256.digest(bytes))
    expect(await http('PUT', `blocks/${cid}`, bytes)).to.include('"done"')
    return cid
  }

  const putNode = async (type, links = [], data = undefined) =>
    await putBlock(dagPb.code, dagPb.encode(dagPb.prepare({ Data: new UnixFS({ type, data }).marshal(), Links: links.map(([Name, Hash]) => ({ Name, Hash, Tsize: 1 })) })))

  const start = async (options = {}, args = ['--storage', '1GB']) => await daemons.start({ ...options, args: ['--swarm-key', key, '--coding', '1+1', ...args] })

  const swarmKey = () => Buffer.from(`/key/swarm/psk/1.0.0/\n/base16/\n${readFileSync(key)}`)

  before(async () => {
    key = fileOf(randomBytes(32).toString('hex'))
    hosts.push(await start())
    hosts.push(await start({ join: hosts[0] }))
    await eventually(async () => (await hosts[0].status()).storage.hosts === 2)
  })
  after(async () => await daemons.stop())

  return { daemons, hosts, start, folderOf, fileOf, unused, add, json, reads, fragments, http, putBlock, putNode, swarmKey }
}
