import neostandard from 'neostandard'

/** Each workspace, and the workspaces that it may import. */
const layers = {
  'packages/overlay': [],
  'packages/dht': ['overlay'],
  'packages/sim': ['overlay'],
  'packages/blockstore': ['overlay', 'dht'],
  'apps/node': ['dht', 'blockstore'],
  'apps/lab': ['overlay', 'sim', 'dht', 'blockstore']
}

const direction = allowed => [
  { group: ['@shingle/*', ...allowed.map(name => `!@shingle/${name}`)], message: 'Imports point one way: see docs/architecture.md.' },
  { regex: '^shingle(/|$)|^\\.\\..*/(src|dist)/', message: 'Import another workspace by its package name.' }
]

const port = name => `The simulator cannot replay this: use the ${name} port.`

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
    rules: {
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
  {
    files: ['packages/overlay/src/**/*.ts'],
    rules: {
      ...replayable,
      'no-restricted-imports': ['error', {
        patterns: [...direction([]), { regex: '^(node:|libp2p$)', message: 'The overlay reaches the world only through its ports.' }]
      }]
    }
  }
]
