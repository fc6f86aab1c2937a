import './generate.js'
import { run } from './run.js'

run('tsc', '-b')
