import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'chai'
import { readSwarmKey } from '../src/daemon/swarm-key.ts'
import { repoPaths } from '../src/repo/paths.ts'
import { resolveSettings } from '../src/settings/resolve.ts'
import { failureOf, useFolder, utf16be, utf16le } from './support.ts'

const address = (port: number) => `/ip4/127.0.0.1/tcp/${port}`

describe('settings', () => {
  const folder = useFolder()

  async function resolve ({ file, env = {}, flags = {} }: { file?: string | Uint8Array, env?: Record<string, string>, flags?: object }) {
    const paths = repoPaths(folder.path)
    if (file !== undefined) writeFileSync(paths.config, file)
    return resolveSettings(flags, env, paths)
  }

  it('come from flags, then the environment, then the file', async () => {
    const { settings } = await resolve({
      file: JSON.stringify({ network: 'file', api: 1, bootstrap: [address(1)], client: true, mdns: true }),
      env: { SHINGLE_NETWORK: 'env', SHINGLE_BOOTSTRAP: `${address(2)}, ${address(3)}`, SHINGLE_CLIENT: 'false', SHINGLE_API: '' },
      flags: { network: 'flag', mdns: false }
    })
    expect(settings).to.deep.equal({ network: 'flag', api: { host: '127.0.0.1', port: 1 }, bootstrap: [address(2), address(3)], client: false, mdns: false })
  })

  const text = '{\r\n  // Café\r\n\u00a0 "network": "acme",\r\n  "router": { "replication": 9 },\r\n}\r\n'
  const saved = { 'UTF-8 with a BOM': `\ufeff${text}`, 'UTF-16': utf16le(`\ufeff${text}`), 'big-endian UTF-16': utf16be(`\ufeff${text}`), 'a code page': Buffer.from(text.replace('\u00a0', ''), 'latin1') }
  for (const [name, file] of Object.entries(saved)) {
    it(`are read from a file saved as ${name}`, async () => {
      expect((await resolve({ file })).settings).to.deep.equal({ network: 'acme', router: { replication: 9 } })
    })
  }

  it('may be an empty file, or none', async () => {
    expect((await resolve({})).settings).to.deep.equal({})
    expect((await resolve({ file: '\ufeff\r\n' })).settings).to.deep.equal({})
  })

  it("take a path in the file from the file's folder", async () => {
    expect((await resolve({ file: '{"swarmKey": "swarm.key"}' })).settings.swarmKey).to.equal(join(folder.path, 'swarm.key'))
  })

  const mistakes: Array<[string | Uint8Array, RegExp]> = [
    ['{\n"bootsrap": []}', /line 2: "bootsrap" is not a setting. Did you mean "bootstrap"/],
    ['{"swarm-key": "a"}', /Did you mean "swarmKey"/],
    ['{"colour": 1}', /"colour" is not a setting. The settings are listen,/],
    ['{"__proto__": {}}', /"__proto__" is not a setting/],
    ['{"client": true,\n"client": false}', /line 2: "client" is set twice/],
    ['{"client": "maybe"}', /"client": Expected true or false, but got "maybe"/],
    ['{"listen": [4080]}', /"listen": Expected a list of multiaddrs/],
    ['{"bootstrap": "node1.example:4080"}', /looks like \/dns4\/node1.example\/tcp\/4080/],
    ['{"bootstrap": "/ip4/127.0.0.1/udp/1/quic-v1"}', /is not a TCP address/],
    ['{"bootstrap": "/ip4/127.0.0.1/tcp/1/p2p/12D3KooW"}', /is not a (peer id|multiaddr)/],
    ['{"swarmKey": "C:\\keys\\swarm.key"}', /backslash twice/],
    ['{"swarmKey": "C:\\temp\\new.key"}', /backslash twice/],
    [Buffer.from('{"swarmKey": "cl\xe9"}', 'latin1'), /Save the file as UTF-8/],
    ['{“client”: true}', /straight double quotes/],
    ['{"client": true\n"mdns": true}', /line 2: .*comma expected/],
    ['[]', /one JSON object/]
  ]
  for (const [file, message] of mistakes) {
    it(`name the mistake in ${JSON.stringify(String(file))}`, async () => {
      const error = await failureOf(resolve({ file }))
      expect(error.message).to.match(message).and.include('config.json')
      expect(error.name).to.equal('UsageError')
    })
  }

  it('name the flag or variable that is wrong', async () => {
    expect((await failureOf(resolve({ flags: { api: 'nowhere' } }))).message).to.match(/^--api: /)
    expect((await failureOf(resolve({ env: { SHINGLE_RELAY_SERVER: 'sure' } }))).message).to.match(/^SHINGLE_RELAY_SERVER: /)
  })

  it('require a config file that was asked for', async () => {
    expect((await failureOf(resolve({ flags: { config: join(folder.path, 'other.json') } }))).message).to.include('other.json: it does not exist')
  })

  it("warn of a mistyped variable and of Notepad's .txt, but not of others' variables", async () => {
    writeFileSync(join(folder.path, 'config.json.txt'), '{}')
    const { warnings } = await resolve({ env: { SHINGLE_BOOSTRAP: 'x', SHINGLE_SERVICE_HOST: 'x', SHINGLE_REPO: 'x' } })
    expect(warnings).to.have.length(2)
    expect(warnings.join()).to.include('Did you mean SHINGLE_BOOTSTRAP').and.include('Rename it')
  })
})

describe('a private-network key', () => {
  const folder = useFolder()
  const hex = 'ab'.repeat(32)
  const kubo = `/key/swarm/psk/1.0.0/\n/base16/\n${hex}`

  async function read (content: string | Uint8Array) {
    writeFileSync(join(folder.path, 'key'), content)
    return Buffer.from(await readSwarmKey(join(folder.path, 'key'))).toString()
  }

  it("is read from Kubo's format or bare digits, in any encoding", async () => {
    for (const content of [kubo, `${hex.toUpperCase()}\n`, utf16le(`\ufeff${kubo.replaceAll('\n', '\r\n')}\r\n`)]) expect(await read(content)).to.equal(kubo)
  })

  it('is read from base64 and from raw bytes, also bytes that look like text or line ends', async () => {
    const header = encoding => Buffer.from(`/key/swarm/psk/1.0.0/\n/${encoding}/\n`)
    for (const key of [Buffer.from(hex, 'hex'), Buffer.alloc(32, '\r\n'), Buffer.alloc(32), Buffer.alloc(32, 0xff)]) {
      const forms = [[header('base64'), Buffer.from(`${key.toString('base64')}\n`)], [header('bin'), key], [header('bin'), key, Buffer.from('\n')]]
      for (const form of forms) expect(await read(Buffer.concat(form))).to.equal(kubo.replace(hex, key.toString('hex')))
    }
  })

  it('is refused when short or long, with the cause, and without being shown', async () => {
    const wrong = {
      [hex.slice(2)]: 'does not start with', [`${kubo}ab`]: '64 hex digits', [kubo.replace('16', '64')]: 'base64', [kubo.replace('base16', 'bin')]: 'there are 64'
    }
    for (const [content, cause] of Object.entries(wrong)) {
      expect((await failureOf(read(content))).message).to.include(cause).and.include('shingle init --new-swarm-key').and.not.include('abab')
    }
  })
})
