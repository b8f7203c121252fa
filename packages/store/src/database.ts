import { setImmediate } from 'node:timers/promises'
import { causeOf, describeError, errorCode, type Log } from '@skyweir/runtime'
import { Kysely, PostgresDialect, type RawBuilder, sql } from 'kysely'
import pg from 'pg'
import { CheckedPool, DISK_FULL } from './checked-pool.ts'
import { openedGeneration } from './generation.ts'
import { type Preparing, routine, sendAhead, withPrepared } from './prepared.ts'
import { forRequests, type RequestOptions } from './request-pool.ts'
import { watchServer } from './server-change.ts'
import type { Tables } from './tables.ts'

export type Database = Kysely<Tables>

/** Advisory locks share one space with other users of the database, so these start with "skyw". */
const LOCK_SPACE = 0x736b7977
/** Those whose keys are the ids of consumers' rows. */
export const CONSUMER_LOCKS = LOCK_SPACE + 1
const LOCKS = { migrations: 1, handles: 2, changeLog: 3, lexicons: 4, fieldIndexes: 5, labels: 6, audit: 7 }

/**
 * A worker that keeps up writes small batches, whose statements take longer to plan than to run. Under a backlog
 * they are large, and the tables may grow too fast for a plan to be kept.
 */
const SMALL_BATCHES: Preparing = {
  prepares: (values) => values[0] instanceof Buffer && values[0].length < 4000,
  replanMs: 10_000,
}

const LISTENERS = Symbol('listeners for a change of server')

export interface DatabaseOptions {
  url: string
  /** The setting that gave the URL, for messages. By default `DATABASE_URL`. */
  setting?: string
  poolSize: number
  log: Log
  /** Makes it a pool for answering requests: see `forRequests`. */
  requests?: RequestOptions
  /** Its connections are not closed for being idle. */
  keepsConnections?: boolean
}

/** Kysely does not give out the pool that it was made with. */
const POOL = Symbol('the pool')
const poolOf = (db: Database & { [POOL]?: CheckedPool }) => db[POOL]

export function openDatabase(options: DatabaseOptions): Database {
  const { url, setting = 'DATABASE_URL', poolSize, log, requests, keepsConnections } = options
  const types = new pg.TypeOverrides()
  // Ids, seqs and milliseconds are all below 2^53.
  types.setTypeParser(pg.types.builtins.INT8, Number)
  const connections = {
    connectionString: url,
    max: poolSize,
    types,
    application_name: 'skyweir',
    pipeline: !requests,
    connectionTimeoutMillis: 10_000,
    // A new connection has to plan every statement again, and to map the server's buffers page by page.
    idleTimeoutMillis: keepsConnections ? 0 : requests ? 600_000 : 60_000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
  }
  const pool = new CheckedPool(connections, setting)
  // The query that meets a broken connection reports it. Unheard, these events would end the process.
  const onError = (error: unknown) => log.debug({ error: describeError(error) }, 'lost a Postgres connection')
  pool.on('error', onError).on('connect', (client) => client.on('error', onError))
  const listeners: (() => void)[] = []
  const config = requests
    ? forRequests(pool, requests)
    : { pool: watchServer(withPrepared(pool, SMALL_BATCHES), listeners) }
  return Object.assign(new Kysely<Tables>({ dialect: new PostgresDialect(config) }), {
    [POOL]: pool,
    [LISTENERS]: listeners,
  })
}

/**
 * For whatever remembers what the database holds. After a restore or a failover that may be untrue, so `forget` is
 * called before the pool's first statement on the new server. Statements that were waiting for it then fail.
 */
export function onServerChange(db: Database, forget: () => void): void {
  const pool: Database & { [LISTENERS]?: (() => void)[] } = db
  pool[LISTENERS]?.push(forget)
}

export interface RequestPools {
  primary: Database
  /** Of the replica, where there is one. Otherwise it is `primary`. */
  reads: Database
  /** As `reads`, for statements that callers shape. A pool apart, so that slow ones hold up no other request. */
  queries: Database
}

export function openRequestPools(
  open: (options: Partial<DatabaseOptions>) => Database,
  timeoutMs: number,
  readUrl: string | undefined,
): RequestPools {
  const replica = readUrl ? { url: readUrl, setting: 'DATABASE_READ_URL' } : {}
  const primary = open({ requests: { timeoutMs } })
  return {
    primary,
    reads: readUrl ? open({ ...replica, requests: { timeoutMs } }) : primary,
    queries: open({ ...replica, requests: { timeoutMs, isAdHoc: true } }),
  }
}

/** Throws if Postgres is out of reach, or is behind a pooler that shares its sessions. */
export async function ping(db: Database): Promise<void> {
  await poolOf(db)?.recheckPooler()
  await sql`select 1`.execute(db)
}

/** Throws if Postgres's disk is full. */
export async function checkDisk(db: Database): Promise<void> {
  await poolOf(db)?.checkDisk()
}

/** Whether the last connection that was opened went through a pooler. */
export function isPooled(db: Database): boolean {
  return poolOf(db)?.pooler.isPooled ?? false
}

/** Held until the transaction ends. */
export function lock(name: keyof typeof LOCKS): Statement {
  return routine(sql`select pg_advisory_xact_lock(${LOCK_SPACE}, ${LOCKS[name]})`)
}

/** As `lock`, for one who is about to draw ids that readers use as cursors. Those then rise, even across a restore. */
export function lockNumbering(name: 'changeLog' | 'labels'): Statement {
  return routine(sql`select ${openedGeneration()}, pg_advisory_xact_lock(${LOCK_SPACE}, ${LOCKS[name]})`)
}

export function sharedLock(name: keyof typeof LOCKS): Statement {
  return sql`select pg_advisory_xact_lock_shared(${LOCK_SPACE}, ${LOCKS[name]})`
}

/** A lock that a connection holds until it releases it or closes. A number names one of a consumer's rows. */
export function sessionLock(name: keyof typeof LOCKS | number) {
  const key = typeof name === 'number' ? sql`${CONSUMER_LOCKS}, ${name}` : sql`${LOCK_SPACE}, ${LOCKS[name]}`
  return {
    take: async (db: Database) =>
      (await sql<{ ok: boolean }>`select pg_try_advisory_lock(${key}) as ok`.execute(db)).rows[0]?.ok,
    release: (db: Database) => sql`select pg_advisory_unlock(${key})`.execute(db),
  }
}

/** A transaction whose statements all look up known keys. Given one, it goes on in that. */
export function keyedTransaction<T>(
  db: Database,
  work: (tx: Database) => Promise<T>,
  { isolation, keepsPlans }: { isolation?: 'repeatable read'; keepsPlans?: boolean } = {},
): Promise<T> {
  if (db.isTransaction) return work(db)
  const transaction = db.transaction()
  return (isolation ? transaction.setIsolationLevel(isolation) : transaction).execute(async (tx) => {
    // Statistics lag far behind a table that is filling, and make a scan look cheap. The timeout keeps a
    // frozen process from holding its locks for ever.
    const settings = sql`select
      set_config('enable_seqscan', 'off', true), set_config('enable_hashjoin', 'off', true),
      set_config('enable_mergejoin', 'off', true), set_config('enable_bitmapscan', 'off', true),
      set_config('jit', 'off', true), set_config('idle_in_transaction_session_timeout', '20s', true)
        ${sql.raw(keepsPlans ? `, set_config('plan_cache_mode', 'force_generic_plan', true)` : '')}
    `
    const { done } = await sendAhead(tx, routine(settings))
    return work(tx).finally(() => done)
  })
}

export type Statement = RawBuilder<unknown>

/**
 * Runs statements in order, in one round trip, and throws the first failure. Given a generator, it builds the
 * later ones while Postgres runs the earlier.
 */
export async function executeAll(db: Database, statements: Iterable<Statement>): Promise<void> {
  if (!db.isTransaction) return db.transaction().execute((tx) => executeAll(tx, statements))
  const sent: (Promise<unknown> | undefined)[] = []
  try {
    for (const statement of statements) {
      sent.push((await sendAhead(db, statement)).done)
      await setImmediate()
    }
  } finally {
    for (const done of sent) await done
  }
}

/** True when the data is at fault, so that trying again cannot help. Anything else may pass. */
export function isDataError(error: unknown): boolean {
  // Data exceptions, constraint violations, program limits, and errors raised by a trigger.
  if (error instanceof pg.DatabaseError) return /^(22|23|54|P0)/.test(error.code ?? '')
  return error instanceof TypeError || error instanceof RangeError
}

/** True when Postgres is away, starting, stopping or full, as opposed to having refused a statement. */
export function isOutage(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(08|53|57)/.test(error.code ?? '')
  // A file's errors have codes like a socket's.
  if (error instanceof Error && 'path' in error) return false
  return /^E[A-Z_]+$/.test(errorCode(error) ?? '') || /connect/i.test(causeOf(error))
}

export function isDiskFull(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === DISK_FULL
}

export function isTimeout(error: unknown): boolean {
  return error instanceof pg.DatabaseError && error.code === '57014'
}

/** For notes about an event, where the exact text does not matter and `text` must accept it. */
export function storableText(text: string, maxLength: number): string {
  return text.slice(0, maxLength).toWellFormed().replaceAll('\0', '\ufffd')
}
