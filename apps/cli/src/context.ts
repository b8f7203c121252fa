import { resolve } from 'node:path'
import {
  type Database,
  type DatabaseOptions,
  isOutage,
  migrate,
  openDatabase,
  openRequestPools,
  ping,
  type RequestPools,
} from '@skyweir/db'
import { isInUse, keepRunning, openServers, type Servers } from '@skyweir/embedded'
import type { Ingest, IngestContext } from '@skyweir/indexer'
import { seedLabelers } from '@skyweir/labels'
import {
  createLog,
  describeError,
  type Log,
  OperatorError,
  parseSettings,
  pause,
  type Settings,
  shutdownSignal,
} from '@skyweir/runtime'
import { seedFilter, seedViewers } from '@skyweir/scope'
import { EventStream } from '@skyweir/stream'
import { Registry } from 'prom-client'
import { type Choice, findInstance, type Instance, shareSettings } from './instance.ts'

/** What a command works with. Disposing of it closes everything, in the reverse order of opening. */
export interface Context extends AsyncDisposable {
  settings: Settings
  log: Log
  signal: AbortSignal
  metrics: Registry
  db: Database
  stream: EventStream
  /** Opens a separate pool for a role, so that a busy role cannot starve another in the same process. */
  openPool(): Database
  openRequestPools(): RequestPools
  /** Loaded once, on first use, since it brings in every lexicon and a reader needs none. */
  openIngest(): Promise<Ingest>
  folder: string
  /** Set where this process runs the sandbox. */
  sandbox?: { handle: string; ignored: string[] }
}

export interface ContextOptions extends Choice {
  /** Fails if the embedded servers are not running, instead of starting them. */
  mustBeRunning?: boolean
  /** Whether to wait for Postgres without limit, as a role does. A one-off command gives up. */
  patient: boolean
  /** Throws for settings that the command cannot work with. It is called before anything is started. */
  check?: (settings: Settings) => void
}

type WhenUp = <T>(step: () => Promise<T>) => Promise<T>

const BRIEF_WAIT_MS = 5000

/** For a one-off command, which works on the sandbox if that is what is running. */
export function joinContext(
  { sandbox }: { sandbox?: boolean },
  more?: Partial<ContextOptions>,
): Promise<Context> {
  return openContext({ sandbox: 'join', forceSandbox: sandbox, patient: false, ...more })
}

export async function openContext(options: ContextOptions): Promise<Context> {
  const instance = await findInstance(options)
  const { env, folder, given } = instance
  let { settings } = instance
  const log = createLog(settings.LOG_LEVEL)
  for (const warning of instance.warnings) log.warn(warning)
  const signal = shutdownSignal(log)
  const runsSandbox = instance.inSandbox && options.sandbox === 'run'
  const wasInUse = await isInUse(folder)
  if (runsSandbox && wasInUse)
    throw new OperatorError(`The sandbox in ${folder} is already running. Stop it, or set another DATA_DIR.`)
  if (options.mustBeRunning && !given.databaseUrl && !wasInUse)
    throw new OperatorError(
      `No Skyweir is running in ${resolve(settings.DATA_DIR)}. Start it, or set DATA_DIR, or DATABASE_URL and REDIS_URL.`,
    )
  options.check?.(settings)

  await using stack = new AsyncDisposableStack()
  const servers = stack.use(await openServers(folder, given, log))
  stack.use(watchEmbedded(instance, servers, log))
  if (!given.databaseUrl && !wasInUse) shareSettings(instance)
  const openPool = (more?: Partial<DatabaseOptions>) =>
    openDatabase({ url: servers.databaseUrl, poolSize: settings.DB_POOL_SIZE, log, ...more })
  const db = stack.adopt(openPool(), (pool) => pool.destroy())
  const whenUp: WhenUp = (step) => retryThroughOutage(step, options.patient, log, signal)
  await whenUp(() => ping(db).catch((error) => Promise.reject(isOutage(error) ? error : unusable(error))))
  const applied = await whenUp(() => migrate(db))
  if (applied.length > 0) log.info({ applied }, 'migrated')

  const { MODE: mode, SIGNALS: signals, COLLECTIONS: collections, EXCLUDES: excludes } = settings
  await whenUp(() => seedFilter(db, { mode, signals, collections, excludes }))

  let sandbox: Context['sandbox']
  if (runsSandbox) {
    const { startLiveSandbox } = await import('@skyweir/sandbox')
    const live = stack.use(await startLiveSandbox(folder))
    const ignored = (['DATABASE_URL', 'REDIS_URL'] as const).filter(
      (name) => !options.forceSandbox && settings[name],
    )
    sandbox = { handle: live.handle, ignored }
    settings = parseSettings({ ...env, ...live.settings })
  }
  await whenUp(async () => {
    if (settings.LABELERS) await seedLabelers(db, settings.LABELERS)
    if (settings.VIEWERS) await seedViewers(db, settings.VIEWERS)
    if (settings.WEBHOOK_URL) await (await import('@skyweir/webhooks')).seedWebhook(db, settings)
  })
  const streamOptions = {
    url: servers.redisUrl,
    key: settings.REDIS_STREAM_KEY,
    group: settings.REDIS_CONSUMER_GROUP,
    log,
  }
  const stream = stack.adopt(new EventStream(streamOptions), (stream) => stream.close())

  const owned = stack.move()
  const ownPool = (more?: Partial<DatabaseOptions>) => owned.adopt(openPool(more), (pool) => pool.destroy())
  const shared = { settings, log, metrics: new Registry(), stream }
  let ingest: Promise<Ingest> | undefined
  return {
    ...shared,
    signal,
    db,
    folder,
    sandbox,
    openPool: ownPool,
    openRequestPools() {
      const readUrl = given.databaseUrl && settings.DATABASE_READ_URL
      return openRequestPools(ownPool, settings.STATEMENT_TIMEOUT_MS, readUrl)
    },
    openIngest() {
      ingest ??= loadIngest({ ...shared, db: ownPool() }, whenUp).then((loaded) => owned.use(loaded))
      return ingest
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  }
}

/**
 * Restarts embedded servers that die. If that fails the process exits with 1, so that its supervisor can
 * tell.
 */
function watchEmbedded({ folder, given }: Instance, servers: Servers, log: Log): AsyncDisposable {
  const urls = {
    postgres: given.databaseUrl ? undefined : servers.databaseUrl,
    redis: given.redisUrl ? undefined : servers.redisUrl,
  }
  const stopping = new AbortController()
  const watching = keepRunning({ folder, urls, log, signal: stopping.signal }).catch((error) => {
    console.error(`skyweir: ${describeError(error)}`)
    process.exitCode = 1
    process.kill(process.pid, 'SIGTERM')
  })
  return {
    async [Symbol.asyncDispose]() {
      stopping.abort()
      await watching
    },
  }
}

async function loadIngest(context: IngestContext, whenUp: WhenUp): Promise<Ingest> {
  const [{ bskyCollections }, { Ingest }, { BadLexicon, Catalog }] = await Promise.all([
    import('@skyweir/bsky'),
    import('@skyweir/indexer'),
    import('@skyweir/lexicons'),
  ])
  const ingest = new Ingest(context, bskyCollections(new Catalog()))
  const register = async () =>
    ingest.folder?.register().catch((error) => {
      throw error instanceof BadLexicon ? new OperatorError(`LEXICON_DIR: ${error.message}`, 2) : error
    })
  await whenUp(register).catch((error) => {
    ingest[Symbol.dispose]()
    throw error
  })
  return ingest
}

/**
 * Retries a start-up step while Postgres is down. That can happen at any step, so each must be safe to
 * repeat.
 */
async function retryThroughOutage<T>(
  step: () => Promise<T>,
  patient: boolean,
  log: Log,
  signal: AbortSignal,
): Promise<T> {
  const startedAt = Date.now()
  for (;;) {
    try {
      return await step()
    } catch (error) {
      if (error instanceof OperatorError || !isOutage(error)) throw error
      const isLate = Date.now() - startedAt > BRIEF_WAIT_MS
      if (signal.aborted || (isLate && !patient)) throw unusable(error)
      if (isLate) log.warn({ error: describeError(error) }, 'waiting for Postgres')
      await pause(isLate ? 3000 : 100, signal)
    }
  }
}

function unusable(error: unknown): OperatorError {
  return new OperatorError(`Cannot use Postgres: ${describeError(error)}`)
}
