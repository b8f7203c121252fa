import { describeError, type Log } from '@skyweir/runtime'
import { Kysely, sql } from 'kysely'
import pg from 'pg'
import { CheckedPool } from './checked-pool.ts'
import { dialectOf } from './driver.ts'
import { PreparedStatements, type PreparingRules } from './prepared.ts'
import { forRequests, type RequestOptions } from './request-pool.ts'
import { ServerWatch } from './server-change.ts'
import type { Tables } from './tables.ts'

export type Database = Kysely<Tables>

/**
 * The write pool prepares a statement if its first parameter is a small array from `unnest`. A worker that keeps up
 * writes small batches, whose statements take longer to plan than to run. Under a backlog the batches are large, and
 * the tables may grow too fast for a plan to stay good.
 */
const SMALL_BATCHES: PreparingRules = {
  prepares: (values) => values[0] instanceof Buffer && values[0].length < 4000,
  replanMs: 10_000,
}

export interface DatabaseOptions {
  url: string
  /** The setting that gave the URL, for messages. By default `DATABASE_URL`. */
  setting?: string
  poolSize: number
  log: Log
  /** Makes it a pool for answering requests: see `forRequests`. */
  requests?: RequestOptions
  /** If set, the pool never closes a connection for being idle. */
  keepsConnections?: boolean
}

/** Kysely does not give out the pool that it was made with. */
const POOL = Symbol('the pool')
const WATCH = Symbol('the watch for a change of server')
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
  // A broken connection also fails the query that meets it. Without a listener, these events would end the process.
  const onError = (error: unknown) => log.debug({ error: describeError(error) }, 'lost a Postgres connection')
  pool.on('error', onError).on('connect', (client) => client.on('error', onError))
  const driver = requests
    ? forRequests(requests)
    : { prepared: new PreparedStatements(SMALL_BATCHES), watch: new ServerWatch() }
  const db = new Kysely<Tables>({ dialect: dialectOf(pool, driver) })
  return Object.assign(db, { [POOL]: pool, [WATCH]: driver.watch })
}

/**
 * For caches of what the database holds, which a restore or a failover can make untrue. `forget` is called before the
 * pool's first statement on the new server. Statements that were already waiting for a connection then fail.
 */
export function onServerChange(db: Database, forget: () => void): void {
  const watched: Database & { [WATCH]?: ServerWatch } = db
  watched[WATCH]?.listeners.push(forget)
}

export interface RequestPools {
  primary: Database
  /** The replica's pool. Without a replica it is `primary`. */
  reads: Database
  /**
   * Also on the replica, for statements that callers shape. It is a separate pool, so that slow queries hold up no
   * other request.
   */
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
