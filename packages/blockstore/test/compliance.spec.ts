import { registerHooks } from 'node:module'
import { MiB, Mesh } from './mesh.ts'

const hooks = registerHooks({
  resolve: (specifier, context, next) => next(specifier === 'aegir/chai' ? new URL('aegir-chai.ts', import.meta.url).href : specifier, context)
})
const { interfaceBlockstoreTests } = await import('interface-blockstore-tests')
hooks.deregister()

describe('interface-blockstore-tests, on six hosts over TCP', () => {
  const mesh = new Mesh()

  before(async () => {
    // Small slots, so that zones split under the tests.
    for (let hosts = 0; hosts < 6; hosts++) await mesh.add({ capacity: 16 * MiB, slotSize: MiB / 4 })
  })

  after(async () => await mesh.stop())

  interfaceBlockstoreTests({
    // A new peer has no blocks of its own.
    setup: async () => (await mesh.add()).services.blocks,
    teardown: async () => await mesh.nodes.pop().stop()
  })
})
