import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { UsageError, messageOf } from '../errors.ts'
import { resolvePath } from '../repo/paths.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { readConfigFile } from './config-file.ts'
import type { GivenSetting } from './config-file.ts'
import { suggest } from './suggest.ts'
import { SETTINGS, SETTING_NAMES, flagOf, variableOf } from './table.ts'
import type { SettingName, Settings } from './table.ts'
import { PARSERS } from './values.ts'

export type SettingFlags = Partial<Record<SettingName, unknown>> & { config?: string }

export interface Resolved {
  settings: Settings
  warnings: string[]
  /** The flags that stand for all that came from flags and variables. */
  words: string[]
}

const PREFIX = 'SHINGLE_'

function parse (given: GivenSetting[], folder: string): Settings {
  return Object.fromEntries(given.map(({ name, value, source }) => {
    try {
      return [name, PARSERS[SETTINGS[name].kind](value, folder)]
    } catch (error) {
      throw new UsageError(`${source}: ${messageOf(error)}`)
    }
  }))
}

/** Only near misses are reported, because container platforms set variables with our prefix too. */
function mistypedVariables (env: NodeJS.ProcessEnv): string[] {
  const known = [...SETTING_NAMES, 'repo', 'config'].map(name => variableOf(name).slice(PREFIX.length))
  return Object.keys(env).filter(name => name.startsWith(PREFIX)).flatMap(name => {
    const meant = suggest(name.slice(PREFIX.length), known)
    return meant === undefined || PREFIX + meant === name ? [] : [`${name} is not a setting, and is ignored. Did you mean ${PREFIX}${meant}?`]
  })
}

/** A setting as flags that mean the same in any folder. */
function wordsFor (name: SettingName, value: unknown, typed: unknown): string[] {
  const flag = flagOf(name)
  if (value === true) return [flag]
  if (value === false || typed === false) return [flag.replace('--', '--no-')]
  if (Array.isArray(value)) return (value.length === 0 && SETTINGS[name].kind === 'addresses' ? ['none'] : value).flatMap(item => [flag, item])
  return [flag, String(typeof value === 'string' ? value : typed)]
}

/** Flags override environment variables, which override the config file. A list replaces a list. */
export async function resolveSettings (flags: SettingFlags, env: NodeJS.ProcessEnv, paths: RepoPaths): Promise<Resolved> {
  const warnings = mistypedVariables(env)
  const named = flags.config ?? (env.SHINGLE_CONFIG || undefined)
  const file = named === undefined ? paths.config : resolvePath(named)
  const hasFile = named !== undefined || existsSync(file)
  if (!hasFile && existsSync(`${file}.txt`)) warnings.push(`${file}.txt is ignored. Rename it to config.json.`)

  const fromFile = hasFile ? await readConfigFile(file) : []
  const fromEnv = SETTING_NAMES.map(name => ({ name, value: env[variableOf(name)]?.trim() || undefined, source: variableOf(name) }))
  const fromFlags = SETTING_NAMES.map(name => ({ name, value: flags[name], source: flagOf(name) }))
  const overrides = [...fromEnv, ...fromFlags].filter(({ value }) => value !== undefined)

  const [filed, given] = [parse(fromFile, dirname(file)), parse(overrides, process.cwd())]
  const asTyped = new Map(overrides.map(({ name, value }) => [name, value]))
  const words = [...named === undefined ? [] : ['--config', file], ...[...asTyped].flatMap(([name, typed]) => wordsFor(name, given[name], typed))]
  return { settings: { ...filed, ...given }, warnings, words }
}
