// Mocha's usual report, and the counts so far in a file, so that they outlive a run that is cut short.
import { writeFileSync } from 'node:fs'
import Mocha from 'mocha'

export default class CountingReporter extends Mocha.reporters.Spec {
  constructor (runner, options) {
    super(runner, options)
    const save = () => writeFileSync(options.reporterOption.counts, `${this.stats.passes} ${this.stats.failures} ${this.stats.pending}\n`)
    runner.on('pass', save).on('fail', save).on('pending', save)
  }
}
