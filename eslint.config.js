import neostandard from 'neostandard'
import { noCycle } from './scripts/no-cycle.js'

/** Each workspace, and the workspaces that it may import. */
const layers = {
  'packages/overlay': [],
  'packages/dht': ['overlay'],
  'packages/sim': ['overlay'],
  'packages/blockstore': ['overlay', 'dht'],
  'packages/kad-gateway': ['overlay', 'dht'],
  'apps/node': ['dht', 'blockstore', 'kad-gateway'],
  'apps/lab': ['overlay', 'sim', 'dht', 'blockstore', 'kad-gateway']
}

/** The overlay's folders, from the top. Each may import those in later rows, and none in its own. */
const roles = [['owner'], ['asker'], ['upkeep', 'presence'], ['routing'], ['holder'], ['membership'], ['geometry', 'store'], ['links'], ['records'], ['ring'], ['wire'], ['util']]
const WIRING = 'overlay|parts|dispatch|link-policy|report|index|internals'

function downwards (folder, row) {
  const above = roles.slice(0, row + 1).flat().filter(other => other !== folder)
  return { regex: `^\\.\\./((${above.join('|')})/|(${WIRING})\\.ts$)`, message: 'Imports point down the folders: see docs/architecture.md.' }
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
  ...neostandard({ ts: true, ignores: ['**/dist/**', '.releases/**', 'packages/*/src/wire/messages.ts'] }),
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
  ...roles.flatMap((folders, row) => folders.map(folder => ({
    files: [`packages/overlay/src/${folder}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: [...onlyPorts, downwards(folder, row)] }] }
  })))
]
