import { resolve } from 'node:path'
import {
  type AccountChange,
  type Acked,
  consume,
  type Delete,
  forgetConsumer,
  type Put,
} from '@skyweir/changefeed'
import { type Database, openDatabase } from '@skyweir/db'
import { runningUrls } from '@skyweir/embedded'
import {
  COLLECTION_PATTERN,
  createLog,
  describeError,
  errorCode,
  readEnvironment,
  remedyFor,
  SETTINGS,
} from '@skyweir/runtime'

export type RecordChange = Acked<Put | Delete>
export type Change = RecordChange | Acked<AccountChange>

export interface ConsumerName {
  /** The consumer's position is saved under this name. Processes that use the same name share the work. */
  name: string
  /** By default `SKYWEIR_DATABASE_URL` or `DATABASE_URL`, or else the database of the Skyweir that is running in this folder. */
  databaseUrl?: string
}

export interface ConsumerOptions extends ConsumerName {
  /** NSIDs, or prefixes that end in `.*`. */
  collections: string[]
  /** Also deliver changes to accounts' status, from when this consumer was first started. */
  accounts?: boolean
  /** Ends the loop. */
  signal?: AbortSignal
}

/**
 * Yields every stored record of some collections, and then every change to them. Delivery is at least once,
 * and in order for each record.
 */
export function consumer(options: ConsumerOptions & { accounts?: false }): AsyncGenerator<RecordChange>
export function consumer(options: ConsumerOptions): AsyncGenerator<Change>
export async function* consumer(options: ConsumerOptions): AsyncGenerator<Change> {
  const { name, collections, accounts = false, signal = new AbortController().signal } = options
  if (!Array.isArray(collections) || collections.length === 0)
    throw new TypeError('collections must list at least one NSID')
  const bad = collections.find((pattern) => !COLLECTION_PATTERN.test(pattern))
  if (bad !== undefined)
    throw new TypeError(`collections: "${bad}" is neither an NSID nor a prefix that ends in .*`)
  await using db = await connect(options)
  try {
    yield* consume(db, name, { collections: [...new Set(collections)].sort(), accounts }, signal)
  } catch (error) {
    if (errorCode(error) === '42P01')
      throw new Error("That database has none of Skyweir's tables. Start Skyweir on it first.")
    // The caller's program prints only the message, so the remedy is added to that.
    if (error instanceof Error && remedyFor(error)) error.message = describeError(error)
    throw error
  }
}

/**
 * Forgets a consumer's position, so that it next starts with every stored record. Stop its processes first.
 */
export async function startOver(options: ConsumerName): Promise<void> {
  await using db = await connect(options)
  await forgetConsumer(db, options.name)
}

async function connect({ name, databaseUrl }: ConsumerName): Promise<Database> {
  if (typeof name !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,200}$/u.test(name))
    throw new TypeError('name must be 1 to 200 characters, with no control codes')
  const log = createLog('warn')
  const { env, warnings } = readEnvironment()
  const { DATABASE_URL, DATA_DIR } = env
  // Only warnings about these two settings are shown, since the rest of `.env` may belong to the caller's
  // program.
  for (const warning of warnings) if (!databaseUrl && /DATABASE_URL|DATA_DIR/.test(warning)) log.warn(warning)
  const embedded = async (folder: string) =>
    (await runningUrls(resolve(DATA_DIR || SETTINGS.DATA_DIR.fallback, folder))).databaseUrl
  const url = databaseUrl || DATABASE_URL || (await embedded('index')) || (await embedded('sandbox'))
  if (!url)
    throw new Error(
      'No database: start Skyweir in this folder, or set DATABASE_URL or the databaseUrl option.',
    )
  return openDatabase({ url, poolSize: 1, keepsConnections: true, log })
}
