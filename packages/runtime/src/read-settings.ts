import { OperatorError } from './operator-error.ts'
import { PREFIX } from './setting-names.ts'
import { SETTINGS, type Setting, type Settings } from './settings.ts'

const entries: [string, Setting<unknown>][] = Object.entries(SETTINGS)
/** Names that other programs use too. */
const COMMON_NAMES = ['MODE', 'PORT', 'HOST', 'VERIFY', 'LOG_LEVEL']

/**
 * Parses the `env` that `readEnvironment` gives. An empty value counts as unset. All bad settings are
 * reported together.
 */
export function parseSettings(env: Record<string, string | undefined>): Settings {
  const settings: Record<string, unknown> = {}
  const problems: string[] = []
  const shared: string[] = []
  for (const [name, { parse, fallback, form, secret }] of entries) {
    const given = env[name]?.trim() || fallback
    const result = parse.safeParse(given)
    settings[name] = result.data
    if (result.success) continue
    // Any URL may hold a password.
    const shown = secret
      ? 'not valid (its value is secret)'
      : JSON.stringify(given?.replace(/\/\/.*@/, '//…@'))
    const isPrefixed = env[PREFIX + name] !== undefined
    problems.push(`${isPrefixed ? PREFIX : ''}${name} is ${shown}: expected ${form}`)
    if (!isPrefixed && COMMON_NAMES.includes(name)) shared.push(PREFIX + name)
  }
  if (settings.HYDRATE_BLOBS && settings.BLOB_STORAGE_TYPE === 's3') {
    for (const name of ['S3_BUCKET', 'AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY'])
      if (!env[name]?.trim()) problems.push(`${name} is not set, and BLOB_STORAGE_TYPE=s3 needs it`)
  }
  const hint =
    shared.length > 0 ? `. Where a name is another program's, set ${shared.join(' and ')}, which wins.` : ''
  if (problems.length > 0) throw new OperatorError(problems.join('\n') + hint, 2)
  return settings as Settings
}

/** The table in docs/configuration.md. */
export function settingsTable(): string {
  const rows = entries.map(([name, { fallback, about, form }]) => {
    return `| \`${name}\` | ${fallback ? `\`${fallback}\`` : ''} | ${about} | ${form} |`
  })
  return ['| Setting | Default | Meaning | Form |', '|---|---|---|---|', ...rows].join('\n')
}
