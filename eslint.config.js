import neostandard from 'neostandard'
import { noCycle } from './scripts/no-cycle.js'

/** Each workspace, and the workspaces that it may import. */
const layers = {
  'packages/overlay': [],
  'packages/dht': ['overlay'],
  'packages/sim': ['overlay'],
  'packages/blockstore': ['overlay', 'dht'],
  'packages/kad-gateway': ['overlay', 'dht'],
  'packages/defaults': ['dht'],
  'apps/node': ['dht', 'blockstore', 'kad-gateway', 'defaults'],
  'apps/lab': ['overlay', 'sim', 'dht', 'blockstore', 'kad-gateway']
}

/** The folders of a package, from the top. Each may import those in later rows, and none in its own, nor the files that wire them together. */
const layouts = {
  'packages/overlay/src': {
    rows: ['topics', 'owner', 'asker', 'upkeep presence', 'routing', 'holder', 'membership', 'geometry store', 'links', 'records', 'ring', 'wire', 'util'],
    wiring: 'overlay|parts|dispatch|link-policy|report|index|internals|invariants'
  },
  'packages/blockstore/src': {
    rows: [
      'libp2p', 'host/serving', 'host/upkeep', 'host/transfer', 'host/recovery', 'host/lanes',
      'files survey', 'client', 'network', 'placement claims zones disk', 'coding', 'wire', 'util'
    ],
    wiring: 'index|core|host'
  },
  'apps/node/src': {
    rows: ['commands', 'daemon demo', 'serve', 'http', 'pins', 'storage bitswap', 'cli settings', 'repo', 'input dashboard'],
    wiring: 'bin'
  }
}

function downwards ({ rows, wiring }, folder, row) {
  const above = rows.slice(0, row + 1).join(' ').split(' ').filter(other => other !== folder)
  const paths = above.flatMap(other => [other, other.split('/').at(-1)])
  return { regex: `^(\\.\\./)+((${paths.join('|')})/|(${wiring})\\.ts$)`, message: 'Imports point down the folders: see docs/architecture.md.' }
}

const direction = allowed => [
  { group: ['@shingle/*', ...allowed.map(name => `!@shingle/${name}`)], message: 'Imports point one way: see docs/architecture.md.' },
  { regex: '^shingle(/|$)|^\\.\\..*/(src|dist)/', message: 'Import another workspace by its package name.' }
]

const port = name => `The simulator cannot replay this: use the ${name} port.`

const onlyPorts = [...direction([]), { regex: '^(node:|libp2p$)', message: 'The overlay reaches the world only through its ports.' }]

const replayable = {
  'no-restricted-globals': ['error',
    ...['Date', 'performance', 'setTimeout', 'setInterval', 'setImmediate'].map(name => ({ name, message: port('clock') })),
    { name: 'crypto', message: port('random') }
  ],
  'no-restricted-properties': ['error',
    { object: 'Math', property: 'random', message: port('random') },
    { object: 'AbortSignal', property: 'timeout', message: port('clock') },
    { object: 'process', property: 'hrtime', message: port('clock') },
    ...['Date', 'performance', 'setTimeout', 'setInterval', 'crypto'].map(property => ({ object: 'globalThis', property, message: port('clock or random') }))
  ]
}

export default [
  ...neostandard({ ts: true, ignores: ['**/dist/**', '.releases/**', 'packages/*/src/wire/messages.ts', 'apps/node/src/bitswap/messages.ts', 'packages/blockstore/src/coding/kernel.ts'] }),
  { files: ['**/test/**'], languageOptions: { globals: Object.fromEntries(['describe', 'it', 'before', 'after', 'beforeEach', 'afterEach'].map(name => [name, 'readonly'])) } },
  {
    files: ['{packages,apps}/*/src/**/*.ts'],
    plugins: { shingle: { rules: { 'no-cycle': noCycle } } },
    rules: {
      'shingle/no-cycle': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-explicit-any': 'error',
      // `void promise` marks work that is left to run on purpose.
      'no-void': ['error', { allowAsStatement: true }]
    }
  },
  ...Object.entries(layers).map(([folder, allowed]) => ({
    files: [`${folder}/src/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: direction(allowed) }] }
  })),
  { files: ['packages/overlay/src/**/*.ts'], rules: { ...replayable, 'no-restricted-imports': ['error', { patterns: onlyPorts }] } },
  ...Object.entries(layouts).flatMap(([root, layout]) => layout.rows.flatMap((folders, row) => folders.split(' ').map(folder => {
    const outside = root === 'packages/overlay/src' ? onlyPorts : direction(layers[root.replace('/src', '')])
    return { files: [`${root}/${folder}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns: [...outside, downwards(layout, folder, row)] }] } }
  })))
]
