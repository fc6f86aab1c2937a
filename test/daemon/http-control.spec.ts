import { once } from 'node:events'
import { request } from 'node:http'
import type { IncomingMessage } from 'node:http'
import { connect } from 'node:net'
import { expect } from 'chai'
import { Daemons, cidOf, eventually } from '../support/daemons.ts'
import type { Daemon } from '../support/daemons.ts'

describe("the node's own HTTP routes", () => {
  const daemons = new Daemons()
  let node: Daemon
  let authorization: string

  before(async () => {
    [node] = await daemons.network(2)
    authorization = `Bearer ${node.token}`
  })
  after(async () => daemons.stop())

  /** Not `fetch`, which will not send a Host header of ours. */
  async function open (method: string, path: string, headers = {}): Promise<IncomingMessage> {
    const [response] = await once(request(`${node.api}${path}`, { method, headers, agent: false }).end(), 'response')
    return response.on('error', () => {}).resume()
  }
  const statusOf = async (method: string, path: string, headers = {}) => (await open(method, path, headers)).statusCode

  const CONTROLS = [['POST', '/api/v1/provide'], ['POST', '/api/v1/unprovide'], ['PUT', '/api/v1/names?name=a'], ['DELETE', '/api/v1/names?name=a']]

  it('change nothing without the token', async () => {
    for (const [method, path] of CONTROLS) {
      expect(await statusOf(method, path), path).to.equal(401)
      expect(await statusOf(method, path, { authorization: `${authorization}x` }), path).to.equal(401)
      expect(await statusOf(method, path, { authorization }), path).to.equal(200)
    }
  })

  it('are closed to other origins, token or not', async () => {
    for (const [method, path] of [...CONTROLS, ['GET', '/api/v1/status'], ['OPTIONS', '/api/v1/provide']]) {
      for (const from of [{ origin: 'https://app.example' }, { origin: 'null' }, { origin: 'http://127.0.0.1:1' }, { 'sec-fetch-site': 'same-site' }]) {
        const response = await open(method, path, { authorization, ...from })
        expect([response.statusCode, response.headers['access-control-allow-origin']], path).to.deep.equal([403, undefined])
      }
    }
    expect(await statusOf('GET', '/api/v1/status', { origin: node.api, 'sec-fetch-site': 'same-origin' })).to.equal(200)
  })

  it('are closed to a site that points its own name at the node', async () => {
    expect(await statusOf('GET', '/api/v1/peers', { host: 'rebound.example' })).to.equal(403)
    expect(await statusOf('GET', '/api/v1/peers', { host: 'node1.example', authorization })).to.equal(200)
    for (const host of ['localhost:5080', '[::1]:5080']) expect(await statusOf('GET', '/api/v1/peers', { host })).to.equal(200)
  })

  it('serve only the files of the dashboard', async () => {
    expect(await statusOf('GET', '/assets/dashboard/main.js')).to.equal(200)
    for (const path of ['/assets/..%2fpackage.json', '/assets/dashboard/..%2fbin.js', '/assets/dashboard/absent.js', '/api/v1/demo']) expect(await statusOf('GET', path), path).to.equal(404)
  })

  it('provide the lines before a bad one, and name it', async () => {
    const response = await fetch(`${node.api}/api/v1/provide`, { method: 'POST', headers: { authorization }, body: `${cidOf('posted')}\n\nnonsense\n` })
    const [progress, failure] = (await response.text()).trimEnd().split('\n').slice(-2).map(line => JSON.parse(line))
    expect(progress).to.deep.equal({ type: 'progress', succeeded: 1, failed: 0 })
    expect(failure.error.message).to.match(/^Line 3: /)
  })

  it('bound the open watches, and free a place when its caller leaves', async () => {
    const path = `/api/v1/watch/providers/${cidOf('popular')}`
    const watches = await Promise.all(Array.from({ length: 257 }, async () => open('GET', path)))
    expect(watches.filter(watch => watch.statusCode === 429)).to.have.length(1)
    for (const watch of watches) watch.destroy()
    await eventually(async () => (await open('GET', path)).destroy().statusCode === 200)
  })

  it('free the places of pipelined requests whose caller has left', async () => {
    const path = `/api/v1/watch/providers/${cidOf('pipelined')}`
    const socket = connect(Number(new URL(node.api).port), '127.0.0.1').resume()
    const admitted = async () => (await Promise.all([1, 2, 3].map(async () => open('GET', path)))).filter(watch => watch.destroy().statusCode === 200).length
    socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`.repeat(300))
    await eventually(async () => await admitted() === 0)
    socket.destroy()
    await eventually(async () => await admitted() === 3)
  })

  it('report health and metrics', async () => {
    expect(await (await fetch(`${node.api}/health`)).json()).to.deep.equal({ status: 'ok', joined: true, mode: 'server' })

    await node.run('find-providers', `${cidOf('counted')}`)
    const response = await fetch(`${node.api}/metrics`)
    const text = await response.text()
    expect(response.headers.get('content-type')).to.include('text/plain; version=0.0.4')
    for (const name of [/^shingle_lookup_\w*seconds_count\S* [1-9]/m, /^shingle_lookup_hops_count\S* [1-9]/m, /^shingle_cover_size 2$/m, /^shingle_records/m, /shingle_refusals/, /^shingle_renewal_behind/m, /^process_cpu_seconds_total \d/m]) {
      expect(text).to.match(name)
    }
  })
})
