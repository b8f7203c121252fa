// Finds the Skyweir instance that a command works on: its settings, its data folder and its servers.
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { isInUse } from '@skyweir/embedded'
import { OperatorError, parseSettings, readEnvironment, SETTINGS, type Settings } from '@skyweir/runtime'
import { hasSource, sourceSettings } from '@skyweir/source'

type Env = Record<string, string | undefined>

/**
 * The settings that a command inherits from the running instance that it joins, unless it has its own. None
 * is a secret.
 */
const SHARED = [
  'REDIS_STREAM_KEY',
  'REDIS_CONSUMER_GROUP',
  'PLC_URL',
  'PLC_MIRROR',
  'HANDLE_RESOLVER_URL',
  'DNS_SERVERS',
  'ALLOW_PRIVATE_HOSTS',
  'HOST_LIMITS',
  'VERIFY',
  'MAX_REPO_MB',
  'RETENTION',
  'CAPTURE_LABELS',
  'HYDRATE_LABELS',
  'KEEP_DELETED_CAPTURES',
] satisfies (keyof Settings)[]

export interface Choice {
  /** With no source set: `run` the sandbox, `join` it if it is running, or `ignore` it. */
  sandbox: 'run' | 'join' | 'ignore'
  /** The `--sandbox` flag. */
  forceSandbox: boolean | undefined
}

export interface Instance {
  env: Env
  settings: Settings
  /** Warnings about variables and lines of `.env` that look like settings but are not. */
  warnings: string[]
  /** The embedded servers' folder. */
  folder: string
  inSandbox: boolean
  /** The URLs of the operator's own servers. An embedded server stands in for each that is missing. */
  given: { databaseUrl?: string; redisUrl?: string }
}

/** Works out which instance to use, without starting anything. */
export async function findInstance(choice: Choice): Promise<Instance> {
  let { env, warnings } = readEnvironment()
  const isJoining = choice.sandbox !== 'run' && !env.DATABASE_URL
  if (isJoining) env.DATA_DIR ??= await findDataDir()
  const own = parseSettings(env)
  const inSandbox = await usesSandbox(own, choice)
  const folder = resolve(own.DATA_DIR, inSandbox ? 'sandbox' : 'index')
  if (isJoining && (await isInUse(folder))) env = { ...readShared(folder), ...env }
  if (inSandbox && choice.sandbox !== 'run')
    env = { ...env, ...(await import('@skyweir/sandbox')).savedSandboxSettings(folder) }
  const settings = parseSettings(env)
  if (settings.DATABASE_READ_URL && !settings.DATABASE_URL)
    throw new OperatorError('DATABASE_READ_URL is set without DATABASE_URL: a replica needs its primary.', 2)
  // Sandbox data goes to the operator's own servers only with `--sandbox`.
  const given =
    inSandbox && !choice.forceSandbox
      ? {}
      : { databaseUrl: settings.DATABASE_URL, redisUrl: settings.REDIS_URL }
  return { env, settings, warnings, folder, inSandbox, given }
}

/**
 * Saves the `SHARED` settings for commands that join later. Called by the process that starts the embedded
 * servers.
 */
export function shareSettings({ env, folder }: Instance): void {
  const draft = join(folder, `settings.json.${process.pid}`)
  writeFileSync(draft, JSON.stringify(env, SHARED, 2), { mode: 0o600 })
  renameSync(draft, join(folder, 'settings.json'))
}

function readShared(folder: string): Env {
  const file = join(folder, 'settings.json')
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {}
}

/**
 * If the working folder has no data folder, finds the nearest one above it that this user owns and that is in
 * use.
 */
async function findDataDir(): Promise<string | undefined> {
  const name = SETTINGS.DATA_DIR.fallback
  if (existsSync(name)) return undefined
  for (let folder = process.cwd(); folder !== dirname(folder); folder = dirname(folder)) {
    const data = join(dirname(folder), name)
    if (!existsSync(data) || statSync(data).uid !== process.getuid?.()) continue
    if ((await isInUse(join(data, 'index'))) || (await isInUse(join(data, 'sandbox')))) return data
  }
  return undefined
}

async function usesSandbox(settings: Settings, { sandbox, forceSandbox }: Choice): Promise<boolean> {
  if (forceSandbox && hasSource(settings))
    throw new OperatorError(`--sandbox and ${sourceSettings()} each name a source: leave one out.`, 2)
  if (forceSandbox) return true
  if (hasSource(settings) || sandbox === 'ignore') return false
  return (
    sandbox === 'run' ||
    (!settings.DATABASE_URL && !settings.REDIS_URL && (await isInUse(resolve(settings.DATA_DIR, 'sandbox'))))
  )
}
