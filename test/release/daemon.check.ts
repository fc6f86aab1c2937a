import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect } from 'chai'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { base36 } from 'multiformats/bases/base36'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { Daemons, cidOf } from '../support/daemons.ts'
import { Fleet, addFile, succeeds } from './fleet.ts'
import { CURRENT, LAST_RELEASE } from './releases.ts'

/** A line for each field that a value has, with its type. Events are told apart by their `type`. */
function fieldsOf (value, path) {
  if (Array.isArray(value)) return value.flatMap(item => fieldsOf(item, `${path}[${item?.type ?? ''}]`))
  if (typeof value !== 'object' || value === null) return [`${path}: ${typeof value}`]
  return Object.entries(value).flatMap(([name, inner]) => fieldsOf(inner, `${path}.${name}`))
}

const jsonLines = text => text.split('\n').filter(Boolean).map(line => JSON.parse(line))

const { commit, folder, shingle: released } = LAST_RELEASE

describe(`a script written for the daemon of release ${commit}`, () => {
  const daemons = new Daemons()
  const page = name => readFileSync(join(folder, 'docs', name), 'utf8')
  afterEach(async () => await daemons.stop())

  /** Does the same on a fleet of each release. All that the released one showed, ours must show. */
  async function expectNothingLost (observe) {
    const seen = []
    for (const shingle of [released, CURRENT]) {
      const fleet = new Fleet(daemons)
      await fleet.grow(4, () => shingle)
      const [other, daemon] = fleet.hosts
      const cid = cidOf('provided')
      await succeeds(other.run('provide', `${cid}`))
      await succeeds(other.run('publish', 'name', 'value'))
      seen.push([...new Set(await observe({ daemon, other, cid, file: await addFile(other, 1000) }))])
      await daemons.stop()
    }
    expect(seen[0].filter(line => !seen[1].includes(line))).to.deep.equal([])
    return seen[0]
  }

  it('finds every command, argument and flag', async () => {
    const help = async (shingle, ...args) => (await succeeds(daemons.spawn([...args, '--help'], { shingle }).finished)).stdout
    const flagsIn = text => [...text.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm)].flatMap(([, short, long, value = '']) => [long + value, short ?? long + value])
    const requiredIn = text => text.split('\n')[0].split('<').length
    const commands = [...(await help(released)).matchAll(/^ {2}(?!help|shingle)([a-z][\w-]*) /gm)].map(([, name]) => name)

    expect(commands).to.include.members(['daemon', 'provide', 'drain'])
    for (const command of commands) {
      const [theirs, ours] = await Promise.all([released, CURRENT].map(shingle => help(shingle, command)))
      expect(flagsIn(ours), command).to.include.members(flagsIn(theirs))
      expect(requiredIn(ours), command).to.be.at.most(requiredIn(theirs))
    }
  })

  it('has every variable and config key read', async () => {
    const settings = [...page('running-a-node.md').matchAll(/^\| `--.*?\| `(SHINGLE_\w+)` \| `(\w+)` \|/gm)]
    expect(settings).to.have.length.above(10)
    const config = join(daemons.folder(), 'config.json')
    // A setting that is read is refused for such a value. One that is ignored lets the daemon start.
    const refusal = async options => (await daemons.launch(options).printed(/[^]*(\?\?\?|SHINGLE_\w+:|line 1, "\w+":)/, 'stderr'))[0]
    for (const [, variable, key] of settings) {
      writeFileSync(config, JSON.stringify({ [key]: [[]] }))
      expect(await refusal({ args: ['--config', config] })).to.contain(`line 1, "${key}":`)
      expect(await refusal({ env: { [variable]: 'no such ???' } })).to.contain(key === 'swarmKey' ? 'no such ???' : `${variable}:`)
    }
  })

  it('gets the same exit codes and JSON fields from each command', async () => {
    const seen = await expectNothingLost(async ({ daemon, other, cid, file }) => {
      const output = join(daemons.folder(), 'file')
      const lines = []
      for (const args of [
        ['id'], ['status'], ['peers'], ['provide', cidOf('mine')], ['unprovide', cidOf('mine')], ['provide', 'no CID'],
        ['find-providers', cid, '--trace', '--verify', '--limit', 1], ['find-providers', cidOf('absent')], ['find-peer', other.peerId],
        ['publish', 'a', 'b'], ['resolve', other.peerId, 'name'], ['unpublish', 'a'], ['resolve', other.peerId, 'absent'],
        ['cat', file.cid, '--output', output], ['add', output], ['drain']
      ]) {
        const { code, stdout } = await daemon.run(...args.map(String), '--json')
        lines.push(...fieldsOf(jsonLines(stdout), `${args[0]} exits ${code} `))
      }
      for (const args of [[`${cid}`], [other.peerId, 'name']]) {
        const [line] = await daemon.start(['watch', ...args, '--json']).printed(/.*\n/)
        lines.push(...fieldsOf(jsonLines(line), 'watch'))
      }
      return lines
    })
    expect(seen).to.include.members(['find-providers exits 0 [].providers[].id: string', 'drain exits 0 [].drained: boolean'])
  })

  it('gets the same statuses, fields and metrics from each route', async () => {
    const documented = [...page('http-api.md').matchAll(/`(GET|PUT|POST|DELETE) (\/(?!api)[^`]*)`/g)].map(([, method, path]) => [method, path])
    const key = await generateKeyPair('Ed25519')
    const record = marshalIPNSRecord(await createIPNSRecord(key, cidOf('named'), 1n, 3_600_000))
    const block = new TextEncoder().encode('block')
    const blockCid = CID.createV1(0x55, await sha256.digest(block))

    const seen = await expectNothingLost(async ({ daemon, other, cid, file }) => {
      const routes = [...documented, ['GET', '/status'], ['GET', '/peers']].map(([method, path]) => [method, path.startsWith('/routing') ? path : `/api/v1${path}`])
      const writesFirst = ([method, path]) => path.endsWith('drain') ? 2 : Number(method !== 'PUT')
      const lines = []
      for (const [method, path] of [...routes, ['GET', '/'], ['GET', '/health'], ['GET', '/metrics']].sort((a, b) => writesFirst(a) - writesFirst(b))) {
        const isIpns = path.includes('ipns')
        const filled = path
          .replace('blocks/{cid}', `blocks/${method === 'GET' ? file.cid : blockCid}`).replace(/{cid}|{key}/, cid).replace('{peer-id}', other.peerId)
          .replace('{name}', key.publicKey.toCID().toString(base36)).replace('name=', 'name=name').replace('verify=', 'verify=auto').replace('limit=', 'limit=1')
        const ipns = 'application/vnd.ipfs.ipns-record'
        const response = await fetch(daemon.api + filled, {
          method,
          headers: { authorization: `Bearer ${daemon.token}`, ...isIpns && { accept: ipns, 'content-type': ipns } },
          body: { PUT: isIpns ? record : block, POST: `${cidOf('mine')}\n` }[method]
        })
        const type = response.headers.get('content-type')?.split(';')[0]
        const text = path.includes('watch') ? await firstEvent(response) : await response.text()
        expect(response.status, `${method} ${path}: ${text}`).to.equal(200)
        lines.push(`${method} ${path} is ${type}`, ...type?.endsWith('json') ? fieldsOf(jsonLines(text), `${method} ${path}`) : [])
        if (path === '/metrics') lines.push(...text.match(/^# TYPE shingle.*/gm))
      }
      return lines
    })
    expect(seen).to.include.members(['GET /routing/v1/providers/{cid}[].Providers[].ID: string', 'POST /api/v1/drain[done].durationMs: number'])
  })
})

async function firstEvent ({ body }) {
  let text = ''
  for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
    text += chunk
    if (/"type":"(?!alive).*\n/.test(text)) break
  }
  return text
}
