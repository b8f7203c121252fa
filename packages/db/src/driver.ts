// Kysely's driver for our pools. Its own Postgres driver can neither name a statement nor send one without waiting.
import {
  AbortedTransactionError,
  CompiledQuery,
  type Dialect,
  type Driver,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type TransactionSettings,
} from 'kysely'
import type pg from 'pg'
import { Connection } from './connection.ts'
import type { PreparedStatements } from './prepared.ts'
import type { ServerWatch } from './server-change.ts'

export interface DriverOptions {
  /** Without it, no statement is prepared. */
  prepared?: PreparedStatements
  /** SQL that each new connection runs first. */
  setUp?: string
  watch?: ServerWatch
}

export function dialectOf(pool: pg.Pool, options: DriverOptions): Dialect {
  return {
    createDriver: () => new PoolDriver(pool, options),
    createAdapter: () => new PostgresAdapter(),
    createIntrospector: (db) => new PostgresIntrospector(db),
    createQueryCompiler: () => new PostgresQueryCompiler(),
  }
}

const BEGIN = CompiledQuery.raw('begin')
const COMMIT = CompiledQuery.raw('commit')
const ROLLBACK = CompiledQuery.raw('rollback')

class PoolDriver implements Driver {
  private readonly pool: pg.Pool
  private readonly options: DriverOptions
  private readonly connections = new WeakMap<pg.PoolClient, Connection>()

  constructor(pool: pg.Pool, options: DriverOptions) {
    this.pool = pool
    this.options = options
  }

  async init(): Promise<void> {}

  async acquireConnection(): Promise<Connection> {
    const { watch } = this.options
    const changesBefore = watch?.changes ?? 0
    const client = await this.pool.connect()
    try {
      const connection = this.connections.get(client) ?? (await this.open(client))
      watch?.assertUnchangedSince(changesBefore)
      return connection
    } catch (error) {
      client.release()
      throw error
    }
  }

  private async open(client: pg.PoolClient): Promise<Connection> {
    const { prepared, setUp, watch } = this.options
    if (setUp) await client.query(setUp)
    await watch?.check(client)
    const connection = new Connection(client, prepared)
    this.connections.set(client, connection)
    return connection
  }

  async beginTransaction(connection: Connection, settings: TransactionSettings): Promise<void> {
    const { isolationLevel, accessMode } = settings
    const modes = [isolationLevel && `isolation level ${isolationLevel}`, accessMode].filter(Boolean)
    await connection.executeQuery(modes.length > 0 ? CompiledQuery.raw(`begin ${modes.join(' ')}`) : BEGIN)
  }

  async commitTransaction(connection: Connection): Promise<void> {
    const { done } = await connection.send(COMMIT)
    // If a statement of the transaction has failed, Postgres rolls back, and says so only in the answer's tag.
    if ((await done).command === 'ROLLBACK') throw new AbortedTransactionError()
  }

  async rollbackTransaction(connection: Connection): Promise<void> {
    try {
      await connection.executeQuery(ROLLBACK)
    } catch (error) {
      connection.isBroken = true
      throw error
    }
  }

  async releaseConnection({ client, isBroken }: Connection): Promise<void> {
    client.release(isBroken)
  }

  destroy(): Promise<void> {
    return this.pool.end()
  }
}
