// Fails a test run that something keeps alive, and says what, where it would otherwise hang.

/** libp2p's own dial timers may outlast a stopped node by a minute. */
const GRACE_MS = 90_000

export function mochaGlobalTeardown () {
  setTimeout(() => {
    console.error(`The tests have ended, but the process is kept alive by: ${process.getActiveResourcesInfo().join(', ')}`)
    process.exit(1)
  }, GRACE_MS).unref()
}
